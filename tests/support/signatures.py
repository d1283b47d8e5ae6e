"""Random signatures, and the two halves of a program that calls each both ways between SPASM and C.

C holds the values that are `sent`. Whoever receives one stores it in `got`, and C compares the two.
"""

import random
import tempfile
from pathlib import Path
from typing import NamedTuple

import spasm
from model import run_script
from records import FLOATS, QUIET, SCALARS, Kind, record, scalar
from toolchain import C_PRELUDE, float_cpu, float_flags, run_with_c

STYLES = ["plain", "variadic", "plain", "tail", "variadic", "pointer"]
PROMOTED = dict.fromkeys(["u8", "i8", "u16", "i16", "char", "bool_"], "i32") | {"f32": "f64"}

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
    imported: bool = False  # whether SPASM reads the types from C

    @property
    def arguments(self):
        return self.named + self.extra

    @property
    def slots(self):
        return [*self.arguments, self.result]

    def prototype(self, name):
        params = [f"{slot.kind.name} {slot.name}" for slot in self.named] + ["..."] * (self.style == "variadic")
        return f"{self.result.kind.name} {name}({', '.join(params) or 'void'})"


def generate(seed, disputed=(), imported=False):
    rng, name, style = random.Random(seed), f"s{seed}", STYLES[seed % len(STYLES)]
    palette = rng.choice([SCALARS, SCALARS, FLOATS, ["i32", "i64"]])  # so that either bank can run out first

    def slot(label, records, disputed=disputed):
        kind = scalar(rng.choice(palette))
        if rng.random() < records:
            kinds = iter(lambda: record(rng, f"{name}_{label}_t", hollows=True, imported=imported), None)
            kind = next(kind for kind in kinds if not any(traits <= kind.traits for traits in disputed))
        return Slot(f"{name}_{label}", kind, kind.values(rng))

    records = 0 if style == "tail" else rng.choice([0.2, 0.5, 0.9])
    named = [slot(f"p{index}", records) for index in range(rng.choice([1, 2, 3, 5, 7, 9, 12, 18]))]
    count = rng.choice([1, 4, 9, 14]) if style == "variadic" else 0
    # gcc's own va_arg and callers disagree about a struct whose typedef aligns it.
    extra = [slot(f"x{index}", records, [*disputed, {"aligned name"}]) for index in range(count)]
    return Case(name, style, slot("result", 1 if style == "tail" else 0.7), named, extra, imported)


def spasm_side(case):
    name, result = case.name, case.result
    for slot in case.slots:
        yield from [f"{slot.kind.name} = c.{slot.kind.name}"] if case.imported and slot.kind.c else slot.kind.python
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


def types_of(cases):
    return "\n".join(line for case in cases for slot in case.slots for line in slot.kind.c)


def build(cases, target, **choices):
    with tempfile.TemporaryDirectory() as folder:
        header, script = Path(folder, "types.h"), script_of(cases)
        if any(case.imported for case in cases):
            header.write_text(C_PRELUDE + types_of(cases))
            script = f"c = B.include({str(header)!r})\n{script}"
        return spasm.build(lambda B: run_script(script, B), target, **choices).elf()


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
