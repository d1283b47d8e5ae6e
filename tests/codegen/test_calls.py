"""Random signatures, called both ways between SPASM and each of gcc and clang.

SPASM_SIGNATURES=1000 runs more of them, and SPASM_SEED starts elsewhere. A failure is shrunk.
"""

import os

import pytest

import spasm
from records import scalar
from signatures import Slot, fault, generate, script_of, types_of
from spasm import array, f32, f64, ptr, sig, void
from toolchain import C_PRELUDE, clang, every_target, float_cpu, float_flags, gcc, run_with_c

COUNT, SEED = int(os.environ.get("SPASM_SIGNATURES", 24)), int(os.environ.get("SPASM_SEED", 0))
BATCH = 24
both_compilers = pytest.mark.parametrize("compiler", [gcc, clang])

# A struct with all the traits in one of these sets may be passed differently by clang and gcc. SPASM follows gcc.
ARM = [{"aligned"}, {"aligned field"}, {"aligned typedef"}, {"packed", "bit-field"}]
ARM += [{"float", "empty struct"}, {"float", "empty union"}]
RISCV = [{"float", odd} for odd in ("bit-field", "empty array", "empty union", "empty struct")] + [{"aligned name"}]
DISPUTED = {
    "x86_64": [{"empty array"}, {"flexible"}],
    "i386": [{"aligned field"}, {"aligned typedef"}],
    "armv7": ARM,
    "armv7m": ARM,
    "riscv64": RISCV,
    "riscv32": RISCV,
}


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
@pytest.mark.parametrize("types", ["scripted", "imported"])
def test_random_signatures(target, compiler, first, types):
    if types == "imported":
        pytest.importorskip("clang.cindex", reason="libclang is missing: install spasm-assembler[c]")
    disputed = DISPUTED.get(target, ()) if compiler is clang else ()
    offset = 10**6 * (compiler is clang)  # twice as many signatures for the same time
    cases = [generate(offset + seed, disputed, types == "imported") for seed in range(first, first + BATCH)]
    if found := fault(cases, target, compiler):
        case = shrink(cases, lambda some: fault(some, target, compiler))
        pytest.fail(
            f"{fault([case], target, compiler) or found}\n{types_of([case])}\n{script_of([case])}", pytrace=False
        )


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
