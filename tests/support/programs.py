"""Random programs against the Python model: their objects, their runs with C and in `spasm.Machine`, and shrinking."""

import random
import re
from contextlib import suppress
from functools import cache, reduce
from typing import NamedTuple

import pytest

import spasm
from generator import Block, Program
from isas import ISAS
from model import run_script
from native_model import NativeModel
from semantics import Undefined, wrap
from toolchain import C_PRELUDE, float_cpu, float_flags, run_with_c

KEPT = range(12)  # enough values for C to fill every register that a callee must keep

PRELUDE = """
void scramble(void);
volatile long sentinel = 12345;

/* What every C callee ends with: it needs an aligned stack, and it leaves no register that it may overwrite. */
static u64 finish(u64 result) {
    char aligned __attribute__((aligned)), *volatile address = &aligned;
    if ((unsigned long)address % __alignof__(aligned)) __builtin_trap();
    scramble();
    return result;
}
"""


def c_side(program):
    def prototype(callee):
        params = ", ".join(f"{kind} p{index}" for index, kind in enumerate(callee.params))
        return f"{callee.result} {callee.name}({params or 'void'})"

    def literal(kind, value):
        return f"({kind}){value % 2**64}ull"

    yield f"extern u64 {program.hash};"
    for callee in program.externs:
        total = reduce(lambda total, index: f"({total}) * 33 + p{index}", range(len(callee.params)), "5ull")
        yield f"{prototype(callee)} {{ return finish({total}); }}"
    yield from (f"{prototype(callee)};" for callee in program.entries)
    yield f"int {program.hash}_differs(void) {{ long {', '.join(f'k{index} = sentinel' for index in KEPT)};"
    for (callee, arguments), (result, digest) in zip(program.calls, program.expected, strict=True):
        call = f"{callee.name}({', '.join(map(literal, callee.params, arguments))})"
        yield f"if ((u64){call} != {literal('u64', result)} || {program.hash} != {digest}ull) return 1;"
    yield f"return {' || '.join(f'k{index} != sentinel' for index in KEPT)}; }}"


class Setting(NamedTuple):
    """How programs are built, and what compiles their C."""

    target: str
    compiler: object
    frame_pointers: bool = False
    floats: bool = False  # whether to ask for an FPU, where the default CPU has none

    @property
    def cpu(self):
        return float_cpu(self.target) if self.floats else None


def stubs_of(program):
    """Each C function is a hash of its arguments."""

    def stub(callee):
        return lambda *arguments: wrap(callee.result, reduce(lambda total, value: total * 33 + value, arguments, 5))

    return {callee.name: stub(callee) for callee in program.externs}


def predict(program):
    """The result of each of the program's calls, and its hash after that."""
    model = NativeModel(program.isa, stubs_of(program))
    run_script(program.script(), model)
    digest = model.memory[program.hash][0]
    return [(model.functions[callee.name](*arguments), digest.read()) for callee, arguments in program.calls]


def generate(seed, target, kind=Program, frame_pointers=False):
    rng, isa = random.Random(seed), ISAS[target]
    if frame_pointers:
        registers = [name for name in isa.registers if name != isa.frame_pointer]
        isa = isa._replace(registers=registers, parts=[view for view in isa.parts if view.register in registers])
    while True:
        program = kind(f"seed{seed}", rng, isa)
        with suppress(Undefined):
            program.expected = predict(program)
            return program


def build(programs, target, cpu=None, frame_pointers=False):
    def script(B):
        for program in programs:
            run_script(program.script(), B)
            with B.fn(f"read_{program.hash}", spasm.sig(spasm.u64)):
                B.ret(B.at(spasm.u64, B.addr(program.hash)))

    return spasm.build(script, target, cpu=cpu, frame_pointers=frame_pointers)


@cache
def scrambler(setting):
    """A C function that leaves junk in each register that it may."""
    isa = ISAS[setting.target]

    def script(B):
        junk = B.data("junk", spasm.array(spasm.u8, 16), [0xA5] * 16, export=False)
        with B.fn("scramble", spasm.sig(spasm.void)):
            for view in isa.floats * setting.floats:
                kind = {4: spasm.f32, 8: spasm.f64, 16: spasm.vec(spasm.u8, 16)}[view.size]
                if view.size == isa.floats[0].size:
                    B.mv(getattr(B, view.name), B.at(kind, B.addr(junk)))
            for name in isa.caller_saved:
                B.mv(getattr(B, name), -0x5A5A5A5B)

    return spasm.build(script, setting.target, cpu=setting.cpu)


def fault_with_c(built, setting):
    source = C_PRELUDE + PRELUDE + "\n".join(line for program in built for line in c_side(program))
    source += f"int main(void) {{ return {' || '.join(f'{program.hash}_differs()' for program in built)}; }}"
    objects = [obj.elf() for obj in [*built.values(), scrambler(setting)]]
    options = float_flags(setting.target) * setting.floats
    status = run_with_c(setting.target, source, *objects, compiler=setting.compiler, options=options).returncode
    return status and f"linked with {setting.compiler.__name__}, it exits with {status}"


def fault_in_machine(built):
    machine = spasm.Machine(*built.values(), stubs={name: f for each in built for name, f in stubs_of(each).items()})
    for program in built:
        for (callee, arguments), expected in zip(program.calls, program.expected, strict=True):
            if (
                machine.call(callee.name, *arguments, budget=200_000),
                machine.call(f"read_{program.hash}"),
            ) != expected:
                return "in Machine, a result is wrong"


def fault(programs, setting, with_c=True):
    """What goes wrong with these programs, if anything. Those that run out of registers are marked, and left out."""
    try:
        built = {}
        for program in programs:
            program.out_of_registers = False
            try:
                built[program] = build([program], setting.target, setting.cpu, setting.frame_pointers)
            except spasm.Error as error:
                if not re.match("out of registers|a function this big needs a scratch register", error.message):
                    raise
                program.out_of_registers = True
        return built and (fault_in_machine(built) or (with_c and fault_with_c(built, setting)))
    except spasm.Error as error:
        return f"{type(error).__name__}: {error.message}"


def shrink(body, still_fails):
    """Drop each run of lines and blocks that the failure does not need, longest first."""
    for size in (32, 8, 2, 1):
        for at in reversed(range(0, len(body), size)):
            dropped = body[at : at + size]
            del body[at : at + size]
            if not still_fails():
                body[at:at] = dropped
    for item in body:
        if isinstance(item, Block):
            shrink(item.body, still_fails)


def report(program, setting):
    def still_fails():
        try:
            program.expected = predict(program)
        except Exception:  # what is left is not a whole program
            return False
        return (fault([program], setting, with_c=found.startswith("linked")) or "")[:20] == found[:20]

    found = fault([program], setting)
    for _ in range(2):
        shrink(program.calls, still_fails)
        shrink(program.body, still_fails)
    still_fails()
    calls = [(callee.name, *arguments) for callee, arguments in program.calls]
    return f"{fault([program], setting)}\n{program.script()}\ncalls: {calls}\nexpected: {program.expected}"


def check(programs, setting):
    """Fail with the shrunk script of a program that goes wrong."""
    if found := fault(programs, setting):
        culprit = next((program for program in programs if fault([program], setting)), None)
        pytest.fail(report(culprit, setting) if culprit else f"only together: {found}", pytrace=False)
