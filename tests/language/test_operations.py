"""Every portable integer operation, on every integer type and in every form, against C on edge values.

A case is one small function. Its form lists the operands: `a` and `b` hold the arguments and `d` is
a fresh destination; a capital puts that operand in memory, and `#` is a literal.

Each run takes a seeded share of the cases. SPASM_PERCENT=100 takes them all, and SPASM_SEED another share.
"""

import operator
import os
import random
from typing import NamedTuple

import pytest

import spasm
from spasm import ptr, sig, u8, u64
from toolchain import C_PRELUDE, every_target, run_with_c

PERCENT, SEED = int(os.environ.get("SPASM_PERCENT", 12)), int(os.environ.get("SPASM_SEED", 0))
SIZED = ["u8", "i8", "u16", "i16", "u32", "i32", "u64", "i64"]
TYPES = [*SIZED, "usize", "isize", "char"]

# What each operation means, in C. `a` and `b` have the type T; `x` and `y` are the sources before conversion.
BINARY = {
    "add": "(u64)a + b",
    "sub": "(u64)a - b",
    "mul": "(u64)a * b",
    "mulhi": "high_half(a, b)",
    "div": "quotient(a, b)",
    "rem": "a - (u64)quotient(a, b) * b",
    "min": "a < b ? a : b",
    "max": "a > b ? a : b",
    "and_": "a & b",
    "or_": "a | b",
    "xor": "a ^ b",
    "shl": "(u64)a << COUNT(b)",
    "shr": "a >> COUNT(b)",
    "rol": "BITS(a) << COUNT(b) | BITS(a) >> COUNT(-(u64)b)",
    "ror": "BITS(a) >> COUNT(b) | BITS(a) << COUNT(-(u64)b)",
}
UNARY = {
    "mv": "a",
    "neg": "-(u64)a",
    "not_": "~a",
    "abs": "a < 0 ? -(u64)a : a",
    "clz": "({ int n = 0; while (n < WIDTH && !(BITS(a) >> (WIDTH - 1 - n) & 1)) n++; n; })",
    "ctz": "({ int n = 0; while (n < WIDTH && !(BITS(a) >> n & 1)) n++; n; })",
    "popcnt": "({ int n = 0; for (int i = 0; i < WIDTH; i++) n += BITS(a) >> i & 1; n; })",
    "bswap": "({ u64 r = 0; for (int i = 0; i < WIDTH; i += 8) r = r << 8 | (BITS(a) >> i & 255); r; })",
}
TESTS = {"eq": "x == y", "ne": "x != y", "lt": "LESS(x, y)", "le": "!LESS(y, x)", "gt": "LESS(y, x)"}
TESTS |= {"ge": "!LESS(x, y)"}
CHOICES = {f"select_{name}": f"{test} ? b : a" for name, test in TESTS.items()}
BRANCHES = {f"if_{name}": test for name, test in TESTS.items()}
MEANINGS = BINARY | UNARY | TESTS | CHOICES | BRANCHES
SIGN_BLIND = {"mv", "add", "sub", "mul", "and_", "or_", "xor"}

UNARY_FORMS = ["da", "dA", "Da", "DA", "aa", "AA", "d#", "D#"]
TWO_OPERANDS = ["ab", "aB", "Ab", "AB", "aa", "AA", "a#", "A#"]
THREE_OPERANDS = ["dab", "dAb", "daB", "Dab", "DAB", "aab", "bab", "BaB", "daa", "aaa", "da#", "d#b", "b#b", "DA#"]

HARNESS = """
typedef TYPE T;
enum { WIDTH = 8 * sizeof(T), SIGNED = (T)-1 < 0 };
#define BITS(v) ((u64)(v) << (64 - WIDTH) >> (64 - WIDTH))
#define COUNT(v) ((u64)(v) % WIDTH)
#define LESS(x, y) (SIGNED ? (i64)(x) < (i64)(y) : (x) < (y))

static int undefined;

static T quotient(T a, T b) {
    if (b == 0 || (SIGNED && WIDTH >= 32 && b == -1 && BITS(a) == 1ull << (WIDTH - 1))) return undefined = 1;
    if (sizeof(T) <= sizeof(void *)) return a / b;
    u64 rest = a < 0 ? -(u64)a : a, by = b < 0 ? -(u64)b : b, result = 0; /* `/` would need libgcc */
    for (int i = 63; i >= 0; i--)
        if (rest >> i >= by) rest -= by << i, result |= 1ull << i;
    return (a < 0) != (b < 0) ? -result : result;
}

static T high_half(T a, T b) {
    if (WIDTH < 64) return (u64)a * (u64)b >> WIDTH % 64;
    u64 a0 = (u32)a, a1 = (u64)a >> 32, b0 = (u32)b, b1 = (u64)b >> 32, middle = a1 * b0 + (a0 * b0 >> 32);
    return a1 * b1 + (middle >> 32) + ((a0 * b1 + (u32)middle) >> 32) - (a < 0 ? b : 0) - (b < 0 ? a : 0);
}

typedef u64 Subject(u64 a, u64 b, u8 *memory, u64 *after);
struct source { int argument; u64 (*convert)(u64), literal; };
struct test { Subject *subject; u64 (*meaning)(u64, u64); struct source sources[2]; };
DECLARATIONS
static const u64 edges[] = {EDGES};
static const struct test tests[] = {TESTS};

static int passes(const struct test *test, u64 a, u64 b) {
    u64 values[2], after[2], memory[6] = {GUARD, GUARD};
    for (int i = 0; i < 2; i++) {
        const struct source *source = &test->sources[i];
        after[i] = values[i] = source->convert(source->argument == 0 ? a : source->argument == 1 ? b : source->literal);
    }
    undefined = 0;
    u64 expected = test->meaning(values[0], values[1]);
    if (undefined) return 1;
    if (test->subject(a, b, (u8 *)memory, after) != expected) return 0;
    for (int i = sizeof(T); i < 16; i++)
        if (((u8 *)memory)[i] != (u8)GUARD) return 0;
    return after[0] == values[0] && after[1] == values[1];
}

int main(void) {
    for (u32 t = 0; t < sizeof tests / sizeof *tests; t++)
        for (u32 a = 0; a < sizeof edges / sizeof *edges; a++)
            for (u32 b = 0; b < sizeof edges / sizeof *edges; b++)
                if (!passes(&tests[t], edges[a], edges[b]))
                    return print_hex(t), print_hex(edges[a]), print_hex(edges[b]), 1;
    return 0;
}
""".replace("GUARD", "0xa5a5a5a5a5a5a5a5")


class Case(NamedTuple):
    name: str
    form: str
    types: tuple[str, str]  # of a and b
    literal: int
    keeps: bool  # whether the sources are read again afterwards

    @property
    def sources(self):
        return self.form[-1] * 2 if self.name in UNARY else self.form[-2:]


def edge_values(bits):
    """Arguments are 64 bits wide, so these also put rubbish above the narrower types."""
    near = [(1 << size) + by for size in (7, 8, 15, 16, 31, 32, 63) for by in (-1, 0)]
    plain = [0, 1, 2, 3, 10, -1, -2, -7, -128, -(1 << bits - 1) + 1, bits - 1, bits, bits + 1]
    return [value % 2**64 for value in [*plain, *near, 0x0123456789ABCDEF, 0xF0E1D2C3B4A59687]]


def literals(kind, bits, name):
    """Those that fit, from the ends of the type and of each CPU's immediate fields."""
    low, high = {"u": (0, 1 << bits), "i": (-1 << bits - 1, 1 << bits - 1)}.get(kind[0], (0, 128))
    if name in SIGN_BLIND:
        low, high = -1 << bits - 1, 1 << bits
    sizes = [2, 3, 8, 10, bits, 128, 2048, 4096, 4097, 0xFF00, 0x123000, 1 << 31, 1 << 32, 0x5555555555555555]
    values = {0, 1, -1, low, high - 1, high // 2, 0x123456789ABCDEF, *sizes, *(-size for size in sizes)}
    values |= {size - 1 for size in sizes}
    return sorted(value for value in values if low <= value < high and (value or name not in ("div", "rem")))


def cases(kind, bits, rng):
    for name in MEANINGS:
        values = literals(kind, bits, name)
        if name in UNARY:
            forms = UNARY_FORMS + ["a", "A"] * (name != "mv")
        elif name in BINARY or name in TESTS:
            forms = TWO_OPERANDS + THREE_OPERANDS + ["d##"] * (name in BINARY)
        else:
            forms = rng.sample(THREE_OPERANDS, 5)
        if kind not in SIZED:  # each of the others is one of those under another name
            forms = rng.sample(forms, 3)
        elif name not in CHOICES:
            form = "d#" if name in UNARY else "da#"
            chosen = values if name in BINARY or name == "mv" else rng.sample(values, 6)
            yield from (Case(name, form, (kind, kind), value, rng.random() < 0.5) for value in chosen)
        for form in forms:
            yield Case(name, form, (kind, kind), rng.choice(values), rng.random() < 0.5)
        if name == "mv":
            others = [*TYPES, "bool_"]
            yield from (Case(name, form, (other, other), 0, True) for other in others for form in UNARY_FORMS[:4])
        elif kind in SIZED:
            others = SIZED if name in BINARY or name in UNARY else [other for other in SIZED if other[0] == kind[0]]
            for form in ["da", "dA"] if name in UNARY else ["dab", "DAB"]:
                yield Case(name, form, (rng.choice(others), rng.choice(others)), 0, True)


def record(B, symbol, kind, case):
    with B.fn(symbol, sig(u64, a=u64, b=u64, memory=ptr(u8), after=ptr(u64))) as (a, b, memory, after):
        operands = {"#": case.literal}
        for cell, letter in enumerate(case.form):
            if letter not in operands:
                of, value = {"a": (case.types[0], a), "b": (case.types[1], b), "d": (kind, None)}[letter.lower()]
                of = getattr(spasm, of)
                operands[letter] = B.at(of, memory, 16 * cell) if letter.isupper() else B.var(of)
                if value is not None:
                    B.mv(operands[letter], value)
        result, *sources = (operands[letter] for letter in case.form)
        if case.name in CHOICES:
            B.select(result, getattr(operator, case.name[-2:])(*sources), *reversed(sources))
        elif case.name in BRANCHES:
            with B.if_(getattr(operator, case.name[-2:])(*sources)):
                B.mv(result, 1)
            with B.else_():
                B.mv(result, 0)
        else:
            getattr(B, case.name)(result, *sources)
        for index, letter in enumerate(case.sources):
            if case.keeps and letter not in ("#", case.form[0]):
                B.mv(after[index], operands[letter])
        B.ret(result)


def c_program(kind, chosen, edges):
    def source(case, letter):
        argument = "ab#".index(letter.lower())
        return f"{{{argument}, to_{[*case.types, kind][argument]}, {case.literal % 2**64}ull}}"

    declarations = [f"static u64 to_{of}(u64 v) {{ return ({of})v; }}" for of in [*TYPES, "bool_"]]
    declarations += [
        f"static u64 c_{name}(u64 x, u64 y) {{ T a = x, b = y; return (T)({meaning}); }}"
        for name, meaning in MEANINGS.items()
    ]
    declarations += [f"Subject case{index};" for index in range(len(chosen))]
    tests = [
        f"{{case{index}, c_{case.name}, {{{', '.join(source(case, letter) for letter in case.sources)}}}}}"
        for index, case in enumerate(chosen)
    ]
    text = HARNESS.replace("typedef TYPE", f"typedef {kind}").replace("DECLARATIONS", "\n".join(declarations))
    return text.replace("EDGES", ", ".join(f"{edge}ull" for edge in edges)).replace("TESTS", ",\n".join(tests))


def check(target, kind, chosen, bits):
    def script(B):
        for index, case in enumerate(chosen):
            record(B, f"case{index}", kind, case)

    source = C_PRELUDE + c_program(kind, chosen, edge_values(bits))
    outcome = run_with_c(target, source, spasm.build(script, target).elf())
    if outcome.stdout:
        index, a, b = (int(word, 16) for word in outcome.stdout.split())
        case = chosen[index]
        listing = spasm.build(lambda B: record(B, "f", kind, case), target).listing()
        pytest.fail(f"{kind} {case} differs from C for a={a:#x}, b={b:#x}\n{listing}")
    assert outcome.returncode == 0


@every_target
@pytest.mark.parametrize("kind", TYPES)
def test_operations_match_c(target, kind):
    bits = 8 * spasm.require(target).sizeof(getattr(spasm, kind))
    rng = random.Random(f"{target} {kind} {SEED}")
    every = list(cases(kind, bits, rng))
    check(target, kind, rng.sample(every, len(every) * PERCENT // 100), bits)


@every_target
def test_conversion_to_bool_matches_c(target):
    chosen = [Case("mv", form, (other, other), 0, True) for other in [*TYPES, "bool_"] for form in UNARY_FORMS[:4]]
    check(target, "bool_", chosen, 8)
