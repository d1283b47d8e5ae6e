"""The linker applies what compilers and assemblers write as GNU ld does, or refuses it by name."""

import io
import re
import subprocess

import pytest
from elftools.elf.elffile import ELFFile

import spasm
from spasm import i32, sig
from toolchain import RUNTIME, TOOLS, clang, every_target, gcc, ld, need, run, tool

F = {"f": sig(i32)}
PROGRAM = """
int numbers[4] = {1, 2, 3, 4}, common[3]; char one = 1; short two = 2; long long eight = 8;
extern int absent __attribute__((weak)), missing(void) __attribute__((weak));
static char big[70000]; const char *const words[] = {"a", &"bc"[1]};
__attribute__((weak)) int next(int x) { return x + 1; }
__attribute__((weak)) int apply(int (*f)(int), int x) { return f(x); }
__attribute__((weak)) int pick(int x) {
    switch (x) {
    case 0: return one + two + eight;
    case 1: return next(numbers[x]);
    case 2: return apply(next, common[one]++) + 1;
    case 3: return ++big[69999 - one];
    case 4: return words[one][0] - 'a';
    case 5: return missing ? missing() : &absent == 0;
    }
    return 0;
}
int main(void) { int sum = 0; for (int x = 0; x < 7; x++) sum += pick(x); return sum; }
"""
MODELS = {
    "x86_64": ["-mcmodel=large -fPIC", "-mcmodel=large -fno-pic", "-mcmodel=medium -fPIC"],
    "i386": ["-fno-pic -fno-plt", "-fPIC -fno-plt", "-fno-pic -fno-plt -Wa,-mrelax-relocations=no"],
    "aarch64": ["-mcmodel=tiny -fPIC", "-mcmodel=large -fno-pic", "-fpic"],
    "armv7": ["-marm -fPIC", "-mthumb -fno-pic -mlong-calls"],
    "armv7m": ["-mpure-code", "-mcpu=cortex-m7 -fPIC"],
    "riscv64": ["-mcmodel=medany -fno-pic", "-mrelax -fPIC"],
    "riscv32": ["-mcmodel=medlow -fno-pic"],
}


def made(path, compiler, source, *options, language="c"):
    run(*compiler, *options, "-c", "-x", language, "-", "-o", path, input=source + "\n")
    return path


def assembled(path, target, text):
    text = f".weak hook; .globl f; .type f, %function; f: {text}"
    return made(path, gcc(target), ".syntax unified; " * target.startswith("arm") + text, language="assembler")


def section(elf, name):
    return ELFFile(io.BytesIO(elf)).get_section_by_name(name).data()


@pytest.mark.parametrize("compiler", [gcc, clang])
@pytest.mark.parametrize(("target", "flags"), [(target, flags) for target in MODELS for flags in MODELS[target]])
def test_every_code_model_runs(target, flags, compiler, tmp_path):
    options = ["-O2", "-g", "-ffreestanding", "-fno-stack-protector", *flags.split()]
    c = made(tmp_path / "a.o", compiler(target), PROGRAM + RUNTIME, *options)
    (tmp_path / "a").write_bytes(elf := spasm.link(c).elf())
    (tmp_path / "a").chmod(0o755)
    assert subprocess.run([need(TOOLS[target].qemu, "qemu-user"), tmp_path / "a"], timeout=60).returncode == 20
    assert section(elf, ".debug_line")


@pytest.mark.parametrize(
    ("target", "text"),
    [
        ("aarch64", "bl hook; b hook"),
        ("armv7", ".arm; bl hook; b hook; .thumb; bl hook; blx hook; b.w hook; it eq; bleq hook; nop"),
        ("armv7m", "bl hook; b.w hook"),
        ("riscv64", "call hook; tail hook; jal hook; j hook"),
        ("riscv32", "call hook; call t0, hook; jal hook"),
        ("x86_64", "call hook; jmp hook; jne hook"),
        ("i386", "call hook; jmp hook; jne hook; call hook@PLT"),
        ("armv7m", "movs r0, #:upper8_15:#f; adds r0, #:upper0_7:#f; adds r0, #:lower8_15:#f; adds r0, #:lower0_7:#f"),
    ],
)
def test_the_bytes_are_those_of_gnu_ld(target, text, tmp_path):
    base = 0x12345670 if "upper" in text else 0x10000
    run(
        *ld(target),
        "--no-relax",
        "-e",
        "f",
        f"-Ttext={base:#x}",
        assembled(tmp_path / "a.o", target, text),
        "-o",
        tmp_path / "a",
    )
    ours = spasm.link(tmp_path / "a.o", entry="f", base=base).elf()
    assert section(ours, ".text").hex() == section((tmp_path / "a").read_bytes(), ".text").hex()


@pytest.mark.parametrize(
    ("target", "text"),
    [
        ("aarch64", "mov x0, 7; cmp x0, 7; bl hook; b hook; b.eq hook; cbnz x0, hook; tbnz x0, 0, hook; ret"),
        ("armv7", ".arm; mov r0, #7; cmp r0, #7; bl hook; blx hook; bleq hook; b hook; beq hook; bx lr"),
        ("armv7m", "movs r0, #7; bl hook; b.w hook; bne.w hook; it ne; blne hook; bx lr"),
        (
            "armv7m",
            "movs r0, #7; .reloc ., R_ARM_THM_JUMP11, hook; b.n .; .reloc ., R_ARM_THM_JUMP8, hook; bne.n .; bx lr",
        ),
    ],
)
def test_arm_steps_over_a_missing_weak_function(target, text, tmp_path):
    assert spasm.Machine(assembled(tmp_path / "a.o", target, text), signatures=F).call("f") == 7


@pytest.mark.parametrize("target", ["riscv64", "riscv32", "x86_64", "i386"])
def test_elsewhere_a_call_to_one_faults(target, tmp_path):
    with pytest.raises(spasm.Fault, match="jump"):
        spasm.Machine(assembled(tmp_path / "a.o", target, "call hook; ret"), signatures=F).call("f")


def test_riscv_finds_null_from_far_away(tmp_path):
    run(
        *ld("riscv64"),
        "--no-relax",
        "-e",
        "f",
        "-Ttext=0x100000000",
        assembled(tmp_path / "a.o", "riscv64", "lla a0, hook; call hook"),
        "-o",
        tmp_path / "a",
    )
    ours = spasm.link(tmp_path / "a.o", entry="f", base=1 << 32).elf()
    assert section(ours, ".text") == section((tmp_path / "a").read_bytes(), ".text")


def test_a_got_offset_in_data_is_not_taken_for_an_operand(tmp_path):
    text = "ret; .data; .byte 0, 5; .long f@GOT"
    data = section(spasm.link(assembled(tmp_path / "a.o", "i386", text), entry="f").elf(), ".data")
    assert data[:6] == bytes([0, 5, 0, 0, 0, 0])


@pytest.mark.parametrize(("gap", "expected"), [(0, "02"), (126, "8001"), (20000, None)])
def test_a_uleb_difference_keeps_its_length(gap, expected, tmp_path):
    room = {0: "0", 126: "0x80, 0", 20000: "0x80, 0"}[gap]
    text = f"""f: c.nop; .zero {gap}; end: ret; .globl f; .data
        .reloc ., R_RISCV_SET_ULEB128, end; .reloc ., R_RISCV_SUB_ULEB128, f; .byte {room}"""
    path = made(tmp_path / "a.o", [need("clang-19", "clang-19"), "--target=riscv64"], text, language="assembler")
    if expected:
        assert section(spasm.link(path, entry="f").elf(), ".data").hex().startswith(expected)
    else:
        with pytest.raises(spasm.Error, match=r"R_RISCV_SUB_ULEB128 at \.data\+0x0 .* cannot reach"):
            spasm.link(path, entry="f")


@every_target
@pytest.mark.parametrize("model", ["global-dynamic", "local-dynamic", "initial-exec", "local-exec"])
def test_thread_local_storage_is_refused_by_name(target, model, tmp_path):
    source = "__thread int count; int f(void) { return count++; }"
    path = made(tmp_path / "a.o", gcc(target), source, "-O2", "-fPIC", f"-ftls-model={model}")
    with pytest.raises(spasm.Error, match="thread-local storage") as caught:
        spasm.link(path, entry="f")
    assert re.search(r"R_\w+", caught.value.message)[0] in run(tool(target, "readelf"), "-rW", path).split()


def test_load_names_itself():
    with pytest.raises(spasm.Error, match=r"spasm\.load needs an object"):
        spasm.load(3)
