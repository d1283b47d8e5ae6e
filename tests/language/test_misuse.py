"""Whatever a script passes to whichever call, it gets an object or a `spasm.Error` at its own line."""

import os
import random

import pytest

import spasm
from spasm import array, bits, bool_, const, f32, f64, i8, i32, i64, packed, ptr, sig, struct, u8, u32, u64, vec, void
from toolchain import every_target, float_cpu

Pair = struct("pair", a=i32, b=bits(u8, 3), c=array(u8, 3), d=f64)
Tight = packed(struct("tight", a=u8, b=u64, c=f32))
TYPES = [u8, i64, f32, bool_, void, Pair, array(u8, 0), ptr("nowhere"), const(u32), sig(void), vec(u32, 4), int, None]
JUNK = [0, 1, -1, 300, 2**40, -(2**70), 1.5, 1e300, True, None, b"a", "this", "f", "g", "later", "", [], {}]
# Each call, and what it takes: any operand, a type, a condition.
CALLS = {
    **dict.fromkeys(["mv", "bitcast", "add", "div", "shl", "lt", "eq", "clz", "neg", "sqrt", "abs", "jfz"], "oo"),
    **dict.fromkeys(["sub", "mul", "mulhi", "rem", "min", "xor", "rol", "ge", "call", "tail", "for_"], "ooo"),
    **dict.fromkeys(["ret", "switch", "addr", "jmp", "case", "blk"], "o"),
    **dict.fromkeys(["if_", "while_", "break_"], "c"),
    **dict.fromkeys(["local", "va_arg", "sizeof"], "t"),
    **{"select": "ocoo", "addc": "oooo", "var": "to", "at": "too", "data": "oto", "extern": "ot", "offsetof": "to"},
}
BLOCKS = {"for_", "switch", "blk", "if_", "while_", "case"}


def record(B, rng):
    g = B.extern("g", spasm.variadic(sig(Pair, x=Pair)))
    signature = spasm.variadic(sig(rng.choice([void, i32, Pair]), p=ptr(Pair), t=ptr(Tight), s=Pair, r=ptr(sig(u8))))
    with B.fn("f", signature) as (p, t, s, r):
        vectors = [] if B.target.name == "armv7m" else [vec(u8, 16)]
        variables = [B.var(kind, 0) for kind in (u8, i8, i32, u64, f32, f64, bool_, *vectors)]
        operands = [g, p, t, s, r, p[0], p.a, p.b, p.c, p.d, t.b, t.c, B.SP, B.addr("f"), B.call("later"), *variables]

        def operand():
            x = rng.choice(JUNK if rng.random() < 0.25 else operands)
            return rng.choice(operands)[x] if rng.random() < 0.05 else x

        makers = {"o": operand, "t": lambda: rng.choice(TYPES), "c": lambda: rng.choice(operands) < operand()}
        name = rng.choice(list(CALLS))
        result = getattr(B, name)(*[makers[kind]() for kind in CALLS[name]])
        if name in BLOCKS:
            B.done()
        elif result is not None:
            B.mv(rng.choice(operands), result)
        B.trap()
    with B.fn("later", sig(rng.choice([void, u8, f64, Pair]))):
        B.trap()


@every_target
def test_only_errors_come_out(target):
    built = 0
    for seed in range(int(os.environ.get("SPASM_MISUSES", 400))):
        B = spasm.require(target, cpu=float_cpu(target))
        try:
            record(B, random.Random(f"{target}{seed}"))
            built += bool(B.finish().elf())
        except spasm.Error as error:
            assert error.where.file == __file__, error
    assert built > 20


def test_a_target_is_not_compared_with_its_name():
    B = spasm.require("riscv64")
    assert B.target == spasm.require("rv64").target != spasm.require("riscv32").target
    with pytest.raises(spasm.Error, match=r"compare its \.name"):
        B.target == "riscv64"  # noqa: B015


def test_a_variadic_function_is_not_declared_as_a_plain_one():
    B, plain = spasm.require(), spasm.sig(spasm.i32, n=spasm.i32)
    B.extern("f", plain)
    with pytest.raises(spasm.Error, match="'f' was declared as sig"):
        B.extern("f", spasm.variadic(plain))


def test_an_enum_answers_hasattr():
    color = spasm.enum("color", RED=1)
    assert hasattr(color, "RED") and not hasattr(color, "BLUE")


@pytest.mark.parametrize("value", [[], 7, 10**5000, {10**5000}], ids=["list", "int", "huge", "set"])
def test_a_cpu_is_a_string(value):
    with pytest.raises(spasm.Error, match="cpu is a string"):
        spasm.require("x86", cpu=value)
