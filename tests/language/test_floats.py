"""Floats, and the carry operations, against C on edge values.

A case is a function that reads `a` and `b` from memory and writes `out`. Beside it stands a C
expression, and the two must give the same bits for every pair of values, but that any NaN will do.
"""

import math
import random
import re
import struct
from typing import NamedTuple

import pytest

import spasm
from model import TESTS, run_script
from records import FLOATS, INTEGERS, c_literal
from spasm import ptr, sig, usize
from toolchain import C_PRELUDE, every_target, float_cpu, float_flags, run, run_with_c, tool

WHOLE = [*INTEGERS, "usize", "isize", "char", "bool_"]
POWERS = [7, 8, 15, 16, 23, 24, 31, 32, 52, 53, 62, 63, 64]
SPECIAL = {"nan": '__builtin_nan("")', "inf": "__builtin_inf()", "-inf": "-__builtin_inf()"}

HARNESS = """
union cell { u64 bits; f32 f32; f64 f64; };
typedef void Subject(const void *a, const void *b, void *out);

/* `loose` is for fmin and fmax, which may give either zero. */
static int wrong(int number, Subject *subject, const void *a, const void *b, const void *wanted,
                 int size, int is_float, int loose) {
    union cell got[2] = {{0xa5a5a5a5a5a5a5a5}, {0xa5a5a5a5a5a5a5a5}}, want = got[0];
    for (int i = 0; i < size; i++) ((u8 *)&want)[i] = ((const u8 *)wanted)[i];
    subject(a, b, got);
    if (is_float) {
        f64 x = size == 4 ? got->f32 : got->f64, y = size == 4 ? want.f32 : want.f64;
        if ((x != x && y != y) || (loose && x == y)) return 0;
    }
    if (got->bits == want.bits && got[1].bits == 0xa5a5a5a5a5a5a5a5) return 0;
    return print_hex(number), print_hex(got->bits), print_hex(want.bits), 1;
}

#define COUNT(array) (int)(sizeof array / sizeof *array)
#define IS_FLOAT(T) ((T)0.5 == 0.5)
"""


class Case(NamedTuple):
    """`body` sees the memory A, B_ and OUT, variables `a` and `b` that hold the first two, and a fresh `d`."""

    a: str
    b: str
    out: str
    body: str
    meaning: str


def single(value):
    try:
        return struct.unpack("f", struct.pack("f", value))[0]
    except OverflowError:
        return math.copysign(math.inf, value)


def float_edges(kind):
    tiny, normal, huge, epsilon = (
        (2.0**-149, 2.0**-126, (2 - 2.0**-23) * 2.0**127, 2.0**-23)
        if kind == "f32"
        else (5e-324, 2.0**-1022, 1.7976931348623157e308, 2.0**-52)
    )
    sizes = [0.0, tiny, normal - tiny, normal, epsilon / 2, 0.1, 0.5, 1.0, 1 + epsilon, 3.0, 2.0**63, huge, math.inf]
    values = [math.nan, *sizes, *(-size for size in sizes)]
    return list(map(single, values)) if kind == "f32" else values


def integer_range(kind, word):
    if kind in ("char", "bool_"):
        return range(128 if kind == "char" else 2)
    bits = word if kind.endswith("size") else int(kind[1:])
    return range(-1 << bits - 1, 1 << bits - 1) if kind[0] == "i" else range(1 << bits)


def integer_edges(kind, word):
    sizes = [0, 1, 3, 0x0123456789ABCDEF, *((1 << power) + by for power in POWERS for by in (-1, 0, 1, 3))]
    # Ties and their neighbours. Rounding one of these to f64 first, or halving it, gives the wrong result.
    ties = [(1 << top) + (odd << top - digits) for top in (31, 54, 60, 62, 63) for digits in (24, 53) for odd in (1, 3)
            if top >= digits]  # fmt: skip
    sizes += [tie + by for tie in ties for by in (-1, 0, 1)]
    return sorted({value for size in sizes for value in (size, -size) if value in integer_range(kind, word)})


def to_convert(source, to, word):
    """The values for which C defines the conversion."""
    if source not in FLOATS:
        return integer_edges(source, word)
    near = [2.0**power * by for power in POWERS for by in (1, 1.5, 1 - 2.0**-24, 1 - 2.0**-53, 1 + 2.0**-23)]
    near += [0.99, 1.5, 2.5, 1 + 2.0**-24, 1 + 2.0**-24 + 2.0**-52, 1 + 3 * 2.0**-24, 2.0**-150, 1.5 * 2.0**-149]
    values = [*float_edges(source), *near, *(-value for value in near)]
    values = list(map(single, values)) if source == "f32" else values
    if to in FLOATS or to == "bool_":
        return values
    return [value for value in values if math.isfinite(value) and int(value) in integer_range(to, word)]


def in_c(value):
    return SPECIAL.get(str(value)) or c_literal(value)


def in_python(value):
    return f"float('{value}')" if str(value) in SPECIAL else repr(value)


def script_of(case, name="f"):
    return "\n".join(
        [
            "from spasm import *",
            f"with B.fn('{name}', sig(void, a=ptr({case.a}), b=ptr({case.b}), out=ptr({case.out}))) as pointers:",
            "    A, B_, OUT = (pointer[0] for pointer in pointers)",
            f"    a, b, d = B.var({case.a}, A), B.var({case.b}, B_), B.var({case.out})",
            f"    {case.body}",
        ]
    )


def check(target, cases, source):
    def script(B):
        for index, case in enumerate(cases):
            run_script(script_of(case, f"case{index}"), B)

    declarations = "".join(f"Subject case{index};" for index in range(len(cases)))
    elf = spasm.build(script, target, cpu=float_cpu(target)).elf()
    result = run_with_c(
        target,
        C_PRELUDE + HARNESS + declarations + source,
        elf,
        options=["-fno-math-errno", "-w", *float_flags(target)],
    )
    if result.stdout:
        index, got, wanted, *inputs = result.stdout.split()
        case = cases[int(index, 16)]
        pytest.fail(f"{case.meaning} is {wanted} in C but {got} here, for {inputs}\n{script_of(case)}", pytrace=False)
    assert result.returncode == 0


def check_pairs(target, cases, edges):
    """Run each case on every pair of the values that `edges` has for its types."""
    lines = [f"static const {kind} {kind}_edges[] = {{{', '.join(map(in_c, edges[kind]))}}};" for kind in edges]
    meanings, rows = {}, []
    for index, case in enumerate(cases):
        name = meanings.setdefault(case._replace(body=""), f"c{len(meanings)}")
        inputs = ", ".join(f"{{(u8 *){kind}_edges, sizeof({kind}), COUNT({kind}_edges)}}" for kind in case[:2])
        loose = int("B.min" in case.body or "B.max" in case.body)
        rows.append(f"{{case{index}, {name}, {inputs}, sizeof({case.out}), IS_FLOAT({case.out}), {loose}}}")
    lines += [
        f"void {name}(const void *x, const void *y, void *out) {{ {case.a} a = *({case.a} *)x; "
        f"{case.b} b = *({case.b} *)y; *({case.out} *)out = {case.meaning}; }}"
        for case, name in meanings.items()
    ]
    main = """
    struct input { const u8 *values; int size, count; };
    struct test { Subject *subject, *meaning; struct input a, b; int size, is_float, loose; };
    static const struct test tests[] = {%s};
    static void show(const u8 *value, int size) { u64 n = 0; while (size--) n = n << 8 | value[size]; print_hex(n); }
    int main(void) {
        for (const struct test *t = tests; t < tests + COUNT(tests); t++)
            for (int i = 0; i < t->a.count; i++)
                for (int j = 0; j < t->b.count; j++) {
                    const u8 *a = t->a.values + i * t->a.size, *b = t->b.values + j * t->b.size;
                    union cell wanted;
                    t->meaning(a, b, &wanted);
                    if (wrong(t - tests, t->subject, a, b, &wanted, t->size, t->is_float, t->loose))
                        return show(a, t->a.size), show(b, t->b.size), 1;
                }
        return 0;
    }"""
    check(target, cases, "\n".join(lines) + main % ",\n".join(rows))


def arithmetic(kind):
    other, suffix = ("f64", "f") if kind == "f32" else ("f32", "")
    binary = {"add": "{a} + {b}", "sub": "{a} - {b}", "mul": "{a} * {b}", "div": "{a} / {b}"}
    binary["min"] = "{a} != {a} || {b} < {a} ? {b} : {a}"  # fmin: a NaN loses to a number
    binary["max"] = "{a} != {a} || {b} > {a} ? {b} : {a}"
    forms = {
        "(d, a, b); B.mv(OUT, d)": ("a", "b"),
        "(a, b); B.mv(OUT, a)": ("a", "b"),
        "(b, a, b); B.mv(OUT, b)": ("a", "b"),
        "(a, a); B.mv(OUT, a)": ("a", "a"),
        "(OUT, A, B_)": ("a", "b"),
        "(d, a, b); B.mv(OUT, a)": None,
        "(OUT, a, 0.1)": ("a", f"({kind})0.1"),
        "(OUT, a, 0.0)": ("a", f"({kind})0"),
        "(OUT, -3, b)": (f"({kind})-3", "b"),
    }
    for name, meaning in binary.items():
        for form, sources in forms.items():
            yield Case(
                kind, kind, kind, f"B.{name}{form}", meaning.format(a=sources[0], b=sources[1]) if sources else "a"
            )
        yield Case(kind, other, kind, f"B.{name}(OUT, a, b)", meaning.format(a="a", b=f"({kind})b"))
    unary = {"mv": "a", "neg": "-a", "abs": f"__builtin_fabs{suffix}(a)", "sqrt": f"__builtin_sqrt{suffix}(a)"}
    for name, meaning in unary.items():
        for form in ["(d, a); B.mv(OUT, d)", "(OUT, A)", *["(a); B.mv(OUT, a)"] * (name != "mv")]:
            yield Case(kind, kind, kind, f"B.{name}{form}", meaning)
    for value in [*float_edges(kind), 2.0, 31.0, 0.125, 1e10]:
        yield Case(kind, kind, kind, f"B.mv(d, {in_python(value)}); B.mv(OUT, d)", in_c(value))


def comparisons(kind):
    other = "f64" if kind == "f32" else "f32"
    conditions = {f"a {sign} b": f"a {sign} b" for sign in TESTS.values()}
    conditions |= {"a": "a != 0", "a < 0.5": "a < 0.5", "0 >= B_": "0 >= b", "A == 0.0": "a == 0"}
    conditions |= {"(a < b) | (a > b)": "a < b || a > b", "(a == a) & (b != b)": "a == a && b != b"}
    conditions |= {f"~({condition})": f"!({meaning})" for condition, meaning in conditions.items()}
    for condition, meaning in conditions.items():
        for body in [
            f"B.if_({condition}); B.mv(OUT, 1); B.else_(); B.mv(OUT, 0); B.done()",
            f"B.mv(OUT, 1); B.blk(); B.jif({condition}, 'this', 'end'); B.mv(OUT, 0); B.done()",
        ]:
            yield Case(kind, kind, "i32", body, meaning)
        yield Case(kind, kind, "i64", f"B.select(OUT, {condition}, -5, 1 << 40)", f"{meaning} ? -5 : 1ll << 40")
        yield Case(kind, kind, kind, f"B.select(b, {condition}, a, b); B.mv(OUT, b)", f"{meaning} ? a : b")
    for name, sign in TESTS.items():
        yield Case(kind, kind, "u8", f"B.{name}(OUT, A, B_)", f"a {sign} b")
        yield Case(kind, kind, "i64", f"B.{name}(d, a, b); B.mv(OUT, d)", f"a {sign} b")
        yield Case(kind, other, "i32", f"B.{name}(OUT, a, b)", f"a {sign} b")
        yield Case(kind, "i64", kind, f"B.select(OUT, b {sign} 0, a, 2.5)", f"b {sign} 0 ? a : 2.5")


def bitcasts(kind):
    for whole in (f"u{kind[1:]}", f"i{kind[1:]}"):
        for source, to in [(kind, whole), (whole, kind)]:
            meaning = f"((union {{ {source} from; {to} to; }}){{a}}).to"
            for body in ["B.bitcast(d, a); B.mv(OUT, d)", "B.bitcast(OUT, A)"]:
                yield Case(source, source, to, body, meaning)
        # The bits of a NaN, a signalling one too, are kept.
        there = f"x = B.var({kind}); B.bitcast(x, a); "
        yield Case(whole, whole, whole, f"{there}B.bitcast(OUT, x)", "a")
        yield Case(whole, whole, whole, f"{there}B.neg(x); B.bitcast(OUT, x)", f"a ^ 1ull << {int(kind[1:]) - 1}")
    widen = "x = B.var(u32); B.bitcast(x, a); B.mv(OUT, x)"
    yield Case("f32", "f32", "u64", widen, "((union { f32 from; u32 to; }){a}).to")


@every_target
def test_operations_match_c(target):
    edges = {kind: float_edges(kind) for kind in FLOATS}
    edges |= {kind: [0, 1, -1, 0x7F800001, 0xFFC00123, 0x80000000] for kind in ("u32", "i32")}
    edges |= {kind: [0, 1, -1, 0x7FF0000000000001, 0x0123456789ABCDEF, 1 << 63] for kind in ("u64", "i64")}
    cases = [case for kind in FLOATS for make in (arithmetic, comparisons, bitcasts) for case in make(kind)]
    check_pairs(target, cases, edges)


@every_target
def test_conversions_match_c(target):
    """The compiler works these out as it fills a table, since at run time some would need libgcc."""
    word = spasm.require(target).target.bits
    pairs = [(a, b) for a in FLOATS for b in WHOLE] + [(a, b) for a in WHOLE for b in FLOATS]
    cases, lines, rows = [], [], []
    for source, to in [*pairs, ("f32", "f64"), ("f64", "f32")]:
        name, values = f"{source}_to_{to}", [f"({source}){in_c(value)}" for value in to_convert(source, to, word)]
        cells = ", ".join(f"{{{{{value}}}, {{({to}){value}}}}}" for value in values)
        lines.append(f"const struct {{ union {{ {source} v; u64 _; }} a; union {{ {to} v; u64 _; }} b; }}")
        lines.append(f"{name}[] = {{{cells}}};")
        bodies = {"B.mv(d, a); B.mv(OUT, d)": to, "B.mv(OUT, A)": to}
        if source in INTEGERS:  # with rubbish above it in its register
            bodies["x = B.var(u64, a); B.xor(x, 0); B.not_(a, x); B.not_(a); B.mv(OUT, a)"] = to
        for body in bodies:
            rows.append(f"{{case{len(cases)}, (u64 *){name}, COUNT({name}), sizeof({to}), IS_FLOAT({to})}}")
            cases.append(Case(source, source, to, body, f"({to})a"))
    main = """
    static const struct test { Subject *subject; const u64 *pairs; int count, size, is_float; } tests[] = {%s};
    int main(void) {
        for (const struct test *t = tests; t < tests + COUNT(tests); t++)
            for (const u64 *pair = t->pairs; pair < t->pairs + 2 * t->count; pair += 2)
                if (wrong(t - tests, t->subject, pair, pair, pair + 1, t->size, t->is_float, 0))
                    return print_hex(*pair), 1;
        return 0;
    }"""
    check(target, cases, "\n".join(lines) + main % ",\n".join(rows))


def carries(kind, rng):
    unsigned = f"u{kind[1:]}"
    carries_in = {"B.and_(t, b, 1)": "b & 1", "B.lt(t, a, b)": "a < b", "B.mv(t, 0)": "0", "B.mv(t, 1)": "1"}
    fresh, local = f"B.var({kind})", f"B.local({kind})"
    runs = [  # the destination `r`, and the sources of each operation
        (fresh, ["a b"]),
        ("b", ["a b"]),
        (local, ["A B_"]),
        ("a", ["a 1"]),
        (fresh, ["0 b"]),
        (fresh, ["a b", "b a", "r a"]),
    ]
    for name, builtin in [("addc", "__builtin_add_overflow"), ("subb", "__builtin_sub_overflow")]:
        for to, steps in runs:
            start, flag = rng.choice(list(carries_in)), rng.choice(["u8", kind, "bool_", "u32", "u64"])
            body = f"t = B.var(u8); {start}; c = B.var({flag}, t); r = {to}; "
            meaning = f"{unsigned} r, c = {carries_in[start]}, out; "
            for x, y in map(str.split, steps):
                body += f"B.{name}(r, {x}, {y}, c); "
                x, y = (f"({unsigned}){source.lower().rstrip('_')}" for source in (x, y))
                meaning += f"out = {builtin}({x}, {y}, &r); out |= {builtin}(r, c, &r); c = out; "
            yield Case(kind, kind, "u64", f"{body}B.mv(OUT, r)", f"({{ {meaning}({kind})r; }})")
            yield Case(kind, kind, "u64", f"{body}B.mv(OUT, c)", f"({{ {meaning}c; }})")


@every_target
def test_carries_match_c(target):
    kinds = ["u8", "u16", "u32", "u64", "i8", "i32", "i64"]
    edges = {}
    for kind in kinds:
        top = 1 << int(kind[1:]) - 1
        edges[kind] = [0, 1, 2, -1, -2, top - 1, top, top + 1, 2**32 - 1, 2**32, 0x0123456789ABCDEF]
    rng = random.Random(target)
    check_pairs(target, [case for kind in kinds for case in carries(kind, rng)], edges)


@pytest.mark.parametrize("target", ["x86_64", "i386", "aarch64", "armv7", "armv7m"])
@pytest.mark.parametrize(("name", "link"), [("addc", "adcs?"), ("subb", "sbb|sbcs?")])
def test_a_run_of_carries_is_a_bare_chain(target, name, link, tmp_path):
    B = spasm.require(target)
    with B.fn("f", sig(usize, a=ptr(usize), b=ptr(usize))) as (a, b):
        carry = B.var(usize, 0)
        for limb in range(4):
            getattr(B, name)(a[limb], a[limb], b[limb], carry)
        B.ret(carry)
    (tmp_path / "a.o").write_bytes(B.finish().elf())
    listing = run(tool(target, "objdump"), "-d", "--no-show-raw-insn", tmp_path / "a.o")
    mnemonics = [word for word in re.findall(r"^ +\w+:\t(\w+)", listing, re.M) if not re.match("mov|ldr|str", word)]
    assert re.search(rf"\b(adds?|subs?|{link})( ({link})){{3}}\b", " ".join(mnemonics)), listing
