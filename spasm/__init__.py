"""SPASM, a structured portable assembler."""

from typing import TYPE_CHECKING, Any

from .errors import Error, Fault
from .lang.types import (
    aligned,
    array,
    bits,
    bool_,
    char,
    const,
    enum,
    f32,
    f64,
    i8,
    i16,
    i32,
    i64,
    isize,
    packed,
    ptr,
    sig,
    struct,
    u8,
    u16,
    u32,
    u64,
    union,
    usize,
    variadic,
    vec,
    void,
)
from .native import encode
from .script import build, require

if TYPE_CHECKING:
    from .machine import Machine
    from .machine.load import load

__all__ = [
    "Error",
    "Fault",
    "Machine",
    "aligned",
    "array",
    "bits",
    "bool_",
    "build",
    "char",
    "const",
    "encode",
    "enum",
    "f32",
    "f64",
    "i8",
    "i16",
    "i32",
    "i64",
    "isize",
    "load",
    "packed",
    "ptr",
    "require",
    "sig",
    "struct",
    "u8",
    "u16",
    "u32",
    "u64",
    "union",
    "usize",
    "variadic",
    "vec",
    "void",
]


def __getattr__(name: str) -> Any:
    if name == "Machine":  # a build does not pay for importing the emulator
        from .machine import Machine

        return Machine
    if name == "load":
        from .machine.load import load

        return load
    from .errors import suggest

    raise AttributeError(f"spasm has no {name!r}{suggest(name, __all__)}")
