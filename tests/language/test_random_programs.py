"""Random programs against a Python model, both linked with C and in `spasm.Machine`.

SPASM_PROGRAMS=2000 runs more of them, and SPASM_SEED starts elsewhere. A failure is shrunk, and
shown as a script.
"""

import os
from functools import reduce

import pytest

import spasm
from generator import Block
from programs import build, generate, predict, stubs_of
from toolchain import C_PRELUDE, clang, every_target, gcc, run_with_c

COUNT, SEED = int(os.environ.get("SPASM_PROGRAMS", 16)), int(os.environ.get("SPASM_SEED", 0))
BATCH = 8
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
    yield from (f"{prototype(callee)};" for callee in program.functions if not callee.regs)
    yield f"int {program.hash}_differs(void) {{ long {', '.join(f'k{index} = sentinel' for index in KEPT)};"
    for (callee, arguments), (result, digest) in zip(program.calls, program.expected, strict=True):
        call = f"{callee.name}({', '.join(map(literal, callee.params, arguments))})"
        yield f"if ((u64){call} != {literal('u64', result)} || {program.hash} != {digest}ull) return 1;"
    yield f"return {' || '.join(f'k{index} != sentinel' for index in KEPT)}; }}"


def fault_with_c(programs, obj, target, compiler):
    source = C_PRELUDE + PRELUDE + "\n".join(line for program in programs for line in c_side(program))
    source += f"int main(void) {{ return {' || '.join(f'{program.hash}_differs()' for program in programs)}; }}"
    status = run_with_c(target, source, obj.elf(), compiler=compiler).returncode
    return status and f"linked with {compiler.__name__}, it exits with {status}"


def fault_in_machine(programs, obj):
    machine = spasm.Machine(obj, stubs={name: stub for each in programs for name, stub in stubs_of(each).items()})
    for program in programs:
        for (callee, arguments), expected in zip(program.calls, program.expected, strict=True):
            if (machine.call(callee.name, *arguments), machine.call(f"read_{program.hash}")) != expected:
                return "in Machine, a result is wrong"


def fault(programs, target, compiler):
    """What goes wrong with these programs, if anything."""
    try:
        obj = build(programs, target)
        return fault_in_machine(programs, obj) or fault_with_c(programs, obj, target, compiler)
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


def report(program, target, compiler):
    def still_fails():
        try:
            program.expected = predict(program)
        except Exception:  # what is left is not a whole program
            return False
        return (fault([program], target, compiler) or "")[:20] == found[:20]

    found = fault([program], target, compiler)
    for _ in range(2):
        shrink(program.body, still_fails)
    still_fails()
    calls = [(callee.name, *arguments) for callee, arguments in program.calls]
    return f"{fault([program], target, compiler)}\n{program.script()}\ncalls: {calls}\nexpected: {program.expected}"


@every_target
@pytest.mark.parametrize("first", range(SEED, SEED + COUNT, BATCH))
def test_random_programs_match_the_model(target, first):
    programs = [generate(seed, target) for seed in range(first, first + BATCH)]
    compiler = clang if first // BATCH % 2 else gcc  # clang trusts narrow values to arrive extended
    if found := fault(programs, target, compiler):
        culprit = next((program for program in programs if fault([program], target, compiler)), None)
        pytest.fail(report(culprit, target, compiler) if culprit else f"only together: {found}", pytrace=False)
