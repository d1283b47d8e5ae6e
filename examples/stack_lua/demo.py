"""The kernel and its three programs in one object, for main.c."""

import stack_lua  # noqa: F401
from lua_programs import FIBONACCI, GARBAGE, SIEVE

import spasm
from spasm import array, const, u32

B = spasm.require()

for name, code in {"fibonacci": FIBONACCI, "sieve": SIEVE, "garbage": GARBAGE}.items():
    B.data(name, const(array(u32, len(code))), code)
