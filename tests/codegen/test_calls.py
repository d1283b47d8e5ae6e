"""Random signatures, called both ways between SPASM and each of gcc and clang.

C holds the values that are `sent`. Whoever receives one stores it in `got`, and C compares the two.
SPASM_SIGNATURES=1000 runs more of them, and SPASM_SEED starts elsewhere. A failure is shrunk.
"""

import os
import random
from typing import NamedTuple

import pytest

import spasm
from model import run_script
from records import FLOATS, QUIET, SCALARS, Kind, record, scalar
from spasm import array, f32, f64, ptr, sig, void
from toolchain import C_PRELUDE, clang, every_target, float_cpu, float_flags, gcc, run_with_c

COUNT, SEED = int(os.environ.get("SPASM_SIGNATURES", 24)), int(os.environ.get("SPASM_SEED", 0))
BATCH = 24
STYLES = ["plain", "variadic", "plain", "tail", "variadic", "pointer"]
PROMOTED = dict.fromkeys(["u8", "i8", "u16", "i16", "char", "bool_"], "i32") | {"f32": "f64"}
both_compilers = pytest.mark.parametrize("compiler", [gcc, clang])

# A struct with all the traits in one of these sets may be passed differently by clang and gcc. SPASM follows gcc.
DISPUTED = {
    "i386": [{"aligned field"}],
    "armv7": [{"aligned"}, {"aligned field"}, {"packed", "bit-field"}],
    "armv7m": [{"aligned"}, {"aligned field"}, {"packed", "bit-field"}],
    "riscv64": [{"float", "bit-field"}],
    "riscv32": [{"float", "bit-field"}],
}

HARNESS = """
struct slot { const char *name; u8 *got; const u8 *sent, *mask; usize size; };

static int differs(const char *way, const struct slot *slot) {
    for (; slot->name; slot++)
        for (usize i = 0; i < slot->size; i++) {
            if ((slot->got[i] ^ slot->sent[i]) & slot->mask[i])
                return print_text(way), print_text(slot->name), print_text(" differs at byte "), print_hex(i), 1;
            slot->got[i] = ~slot->sent[i];
        }
    return 0;
}
"""


class Slot(NamedTuple):
    """A parameter or a result."""

    name: str
    kind: Kind
    values: list

    @property
    def stored(self):
        """A narrow integer is stored wide, since clang trusts it to arrive extended."""
        return scalar("i32") if PROMOTED.get(self.kind.name) == "i32" else self.kind

    @property
    def promoted(self):
        return PROMOTED.get(self.kind.name, self.kind.name)


class Case(NamedTuple):
    name: str
    style: str
    result: Slot
    named: list
    extra: list  # what "..." stands for

    @property
    def arguments(self):
        return self.named + self.extra

    @property
    def slots(self):
        return [*self.arguments, self.result]

    def prototype(self, name):
        params = [f"{slot.kind.name} {slot.name}" for slot in self.named] + ["..."] * (self.style == "variadic")
        return f"{self.result.kind.name} {name}({', '.join(params) or 'void'})"


def generate(seed, disputed=()):
    rng, name, style = random.Random(seed), f"s{seed}", STYLES[seed % len(STYLES)]
    palette = rng.choice([SCALARS, SCALARS, FLOATS, ["i32", "i64"]])  # so that either bank can run out first

    def slot(label, records):
        kind = scalar(rng.choice(palette))
        if rng.random() < records:
            kind = record(rng, f"{name}_{label}_t")
            while any(traits <= kind.traits for traits in disputed):
                kind = record(rng, f"{name}_{label}_t")
        return Slot(f"{name}_{label}", kind, kind.values(rng))

    records = 0 if style == "tail" else rng.choice([0.2, 0.5, 0.9])
    named = [slot(f"p{index}", records) for index in range(rng.choice([1, 2, 3, 5, 7, 9, 12, 18]))]
    extra = [slot(f"x{index}", records) for index in range(rng.choice([1, 4, 9, 14]) if style == "variadic" else 0)]
    return Case(name, style, slot("result", 1 if style == "tail" else 0.7), named, extra)


def spasm_side(case):
    name, result = case.name, case.result
    for slot in case.slots:
        yield from slot.kind.python
        yield f"{slot.name}_sent = B.extern('{slot.name}_sent', {slot.kind.name})"
        yield f"{slot.name}_got = B.extern('{slot.name}_got', {slot.stored.name})"
    signature = f"sig({result.kind.name}{''.join(f', {slot.name}={slot.kind.name}' for slot in case.named)})"
    yield f"signature = {f'variadic({signature})' if case.style == 'variadic' else signature}"
    yield f"callee = B.extern('{name}_c', signature)"
    arguments = "".join(f", {slot.name}_sent" for slot in case.arguments)
    yield f"with B.fn('{name}_spasm', signature) as params:"
    if case.style == "tail":
        yield f"    B.tail(callee{arguments})"
    else:
        yield from (f"    B.mv({slot.name}_got, params[{index}])" for index, slot in enumerate(case.named))
        yield from (f"    B.mv({slot.name}_got, B.va_arg({slot.promoted}))" for slot in case.extra)
        yield f"    B.ret({result.name}_sent)"
    yield f"with B.fn('{name}_caller', sig(void)):"
    callee = f"B.var(ptr(signature), B.addr('{name}_c'))" if case.style == "pointer" else "callee"
    yield f"    B.mv({result.name}_got, B.call({callee}{arguments}))"


def c_callee(case, name):
    yield f"{case.prototype(name)} {{"
    yield from (f"{slot.name}_got = {slot.name};" for slot in case.named)
    if case.extra:
        yield f"__builtin_va_list rest; __builtin_va_start(rest, {case.named[-1].name});"
        yield from (f"{slot.name}_got = __builtin_va_arg(rest, {slot.promoted});" for slot in case.extra)
    yield f"return {case.result.name}_sent; }}"


def c_side(case):
    name, rows = case.name, []
    for slot in case.slots:
        stored, values = slot.stored, slot.kind.in_c(slot.values)
        yield from slot.kind.c
        yield f"{slot.kind.name} {slot.name}_sent = {values};"
        yield f"{stored.name} {slot.name}_got, {slot.name}_wanted = {values}, {slot.name}_mask = {stored.mask};"
        addresses = ", ".join(f"(u8 *)&{slot.name}_{part}" for part in ("got", "wanted", "mask"))
        rows.append(f'{{"{slot.name}", {addresses}, sizeof {slot.name}_got}}')
    yield f"static const struct slot {name}_slots[] = {{{', '.join(rows)}, {{0}}}};"
    yield from c_callee(case, f"{name}_c")
    arguments = ", ".join("0" if case.style == "tail" else f"{slot.name}_sent" for slot in case.arguments)
    yield f"""{case.prototype(f"{name}_spasm")}; void {name}_caller(void);
    int {name}_fails(void) {{
        {case.result.name}_got = {name}_spasm({arguments});
        return differs("C calls SPASM: ", {name}_slots) || ({name}_caller(), differs("SPASM calls C: ", {name}_slots));
    }}"""


def script_of(cases):
    return "\n".join(["from spasm import *", *(line for case in cases for line in spasm_side(case))])


def build(cases, target, **choices):
    return spasm.build(lambda B: run_script(script_of(cases), B), target, **choices).elf()


def fault(cases, target, compiler, flags=(), **choices):
    """What goes wrong with these cases, if anything. `choices` are a CPU and an ABI, as `flags` are for C."""
    try:
        elf = build(cases, target, **choices or {"cpu": float_cpu(target)})
    except spasm.Error as error:
        return error.message
    source = C_PRELUDE + HARNESS + "\n".join(line for case in cases for line in c_side(case))
    source += f"int main(void) {{ return {' || '.join(f'{case.name}_fails()' for case in cases)}; }}"
    result = run_with_c(target, source, elf, compiler=compiler, options=[*QUIET, *(flags or float_flags(target))])
    return result.returncode and (result.stdout or f"it exits with {result.returncode}")


def smaller(case):
    """Each case with one thing less."""
    if case.result.kind.name != "i32":
        yield case._replace(result=Slot(case.result.name, scalar("i32"), [1]))
    for slot in reversed(case.arguments):
        named, extra = ([other for other in slots if other is not slot] for slots in (case.named, case.extra))
        if named:
            yield case._replace(named=named, extra=extra)


def shrink(cases, fails):
    while len(cases) > 1:
        first, second = cases[: len(cases) // 2], cases[len(cases) // 2 :]
        cases = first if fails(first) else second
    (case,) = cases
    while less := next((other for other in smaller(case) if fails([other])), None):
        case = less
    return case


@every_target
@both_compilers
@pytest.mark.parametrize("first", range(SEED, SEED + COUNT, BATCH))
def test_random_signatures(target, compiler, first):
    disputed = DISPUTED.get(target, ()) if compiler is clang else ()
    offset = 10**6 * (compiler is clang)  # twice as many signatures for the same time
    cases = [generate(offset + seed, disputed) for seed in range(first, first + BATCH)]
    if found := fault(cases, target, compiler):
        case = shrink(cases, lambda some: fault(some, target, compiler))
        pytest.fail(f"{fault([case], target, compiler) or found}\n{script_of([case])}", pytrace=False)


@every_target
@both_compilers
def test_floats_survive_calls(target, compiler):
    """C and SPASM each hold more floats than there are registers, across a call to the other."""
    many = range(36)

    def script(B):
        B.extern("c_busy", sig(void))
        for kind in (f32, f64):
            with B.fn(f"hold_{kind}", sig(void, cells=ptr(array(kind, len(many))))) as (cells,):
                held = [B.var(kind, cells[0][index]) for index in many]
                B.call("c_busy")
                for index, value in enumerate(reversed(held)):
                    B.mv(cells[0][index], value)

    load = " ".join(f"f64 k{index} = from[{index}];" for index in many)
    source = f"""{C_PRELUDE}
    void hold_f32(f32 *), hold_f64(f64 *);
    volatile f64 kept[36], noise[36];
    f32 singles[36]; f64 doubles[36];
    void c_busy(void) {{ volatile f64 *from = noise; {load} {" ".join(f"noise[{i}] = k{i};" for i in many)} }}
    int main(void) {{
        for (int i = 0; i < 36; i++) kept[i] = i + 0.1, singles[i] = i + 100.3f, doubles[i] = i + 200.7;
        volatile f64 *from = kept; {load}
        hold_f32(singles), hold_f64(doubles);
        if ({" || ".join(f"k{index} != kept[{index}]" for index in many)}) return 1;
        for (int i = 0; i < 36; i++)
            if (singles[35 - i] != i + 100.3f || doubles[35 - i] != i + 200.7) return 2;
        return 0;
    }}"""
    elf = spasm.build(script, target, cpu=float_cpu(target)).elf()
    assert run_with_c(target, source, elf, compiler=compiler, options=float_flags(target)).returncode == 0
