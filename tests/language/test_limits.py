"""Within SPASM's limits programs are right, and beyond them it refuses, under a cap on memory and CPU time."""

import re
import resource
import subprocess
import sys

import pytest

import damage
import spasm
from extremes import GIB, MIB
from spasm import array, ptr, sig, struct, u8, u32, usize, void
from spasm.base import limits
from spasm.lang.blocks import MAX_DEPTH
from spasm.target.native import MAX_LINE
from toolchain import C_PRELUDE, ROOT, SUPPORT, TOOLS, every_target, gcc, need, run, run_with_c


def capped(*arguments, memory, seconds=120, cwd=None):
    """What a script prints, in a process that may have so much address space and CPU time."""

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))

    command = [sys.executable, *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, preexec_fn=cap, cwd=cwd, timeout=900)
    assert result.returncode == 0, result.stderr
    return result.stdout


# A Machine reserves 1.3 GiB of address space and touches little of it, so the resident size is checked too.
@pytest.mark.parametrize(
    ("names", "memory"),
    [
        ("blocks types shared_types conditions values too_much_for_a_machine", 4 * GIB),
        ("too_much_data too_large_a_frame too_many_cases too_large_a_file", 400 * MIB),
        ("too_large_an_image", 700 * MIB),
        ("zeros", 9 * GIB),
    ],
)
def test_at_and_beyond_the_limits(names, memory):
    assert int(capped(SUPPORT / "extremes.py", *names.split(), memory=memory)) < 300


def test_types_from_c_have_the_same_limits(tmp_path):
    structs = "".join(f"struct s{n + 1} {{ struct s{n} a; }};" for n in range(400))
    pointers = "".join(f"typedef f{n} (*f{n + 1})(f{n}, f{n});" for n in range(11))
    sources = {"deep": f"struct s0 {{ int a; }}; {structs} struct s400 it; int {'*' * 101}stars;"}
    for name, text in (sources | {"shared": f"typedef int f0; {pointers} f11 it;"}).items():
        (tmp_path / f"{name}.h").write_text(text)
        run(*gcc("x86_64"), "-g", "-c", "-xc", f"{name}.h", "-o", f"{name}.o", cwd=tmp_path)
    assert int(capped(SUPPORT / "extremes.py", "deep_debug_information", memory=GIB, cwd=tmp_path)) < 300


def test_sparse_data_is_held_once_and_written_once():
    script = """if True:
        import spasm
        B = spasm.require("riscv32")
        B.data("it", spasm.array(spasm.u8, 100 << 20), [1, 2])
        obj = B.finish()
        assert ".zero 104857598" in obj.assembly() and "[104857600]" in obj.header()
        print(len(obj.elf()) >> 20)
    """
    assert capped("-c", script, memory=280 * MIB) == "100\n"


def test_damaged_files_are_only_ever_refused(tmp_path):
    for target, variant in [("x86_64", 3), ("armv7", 1), ("riscv32", 2)]:
        damage.make_samples(tmp_path, target, damage.VARIANTS[variant : variant + 1])
    taken, tried = map(int, capped(SUPPORT / "damage.py", tmp_path, 0, 60, memory=4 * GIB).split())
    assert tried // 5 < taken < tried - tried // 5  # so the damage is neither too gross nor too slight


@every_target
def test_far_ends_of_data_agree_with_c(target):
    size = GIB + 12 if "64" in target else 300 * MIB + 12
    B = spasm.require(target)
    zeros, stored = (
        B.data("zeros", array(u8, size)),
        B.data("stored", struct("s", a=array(u8, 3 * MIB), b=u32), [0, 77]),
    )
    far = struct("far", gap=array(u8, (5 * GIB if "64" in target else 2 * GIB - 16) + 4), x=u32)
    with B.fn("touch", sig(u32, p=ptr(far))) as (p,):
        B.mv(zeros[size - 1], 5)
        B.add(p.x, stored.b)
        B.ret(p.x)
    source = f"""{C_PRELUDE}
        struct far {{ u8 gap[{B.offsetof(far, "x")}]; u32 x; }};
        extern volatile u8 zeros[{size}];
        u32 touch(struct far *p), x = 1;
        int main(void) {{
            u32 sum = touch((struct far *)((usize)&x - __builtin_offsetof(struct far, x)));
            return sum != 78 || *(volatile u32 *)&x != 78 || zeros[{size - 1}] != 5 || zeros[{size - 2}];
        }}"""
    assert run_with_c(target, source, B.finish().elf()).returncode == 0


@every_target
def test_a_large_frame_and_argument_agree_with_c(target, monkeypatch):
    size = 40 * MIB
    monkeypatch.setenv("QEMU_STACK_SIZE", str(size + 64 * MIB))
    B, block = spasm.require(target), struct("block", a=array(u8, 5 * MIB + 3))
    check = B.extern("check", sig(u32, b=block, n=u32))
    with B.fn("f", sig(u32, b=block, n=u32)) as (b, n):
        room, copy = B.local(array(u8, size)), B.local(block)
        B.mv(room[0], n), B.mv(room[size - 1], 9), B.mv(copy, b)
        B.add(copy.a[5 * MIB + 2], room[size - 1])
        result = B.var(u32, B.call(check, copy, room[0]))
        B.add(result, b.a[5 * MIB + 2])
        B.ret(result)
    source = f"""{C_PRELUDE}
        struct block {{ u8 a[{5 * MIB + 3}]; }} it;
        u32 f(struct block b, u32 n);
        u32 check(struct block b, u32 n) {{ return 1000 * n + 100 * b.a[0] + b.a[sizeof b - 1]; }}
        int main(void) {{ it.a[0] = 2, it.a[sizeof it - 1] = 1; return f(it, 3) != 3211; }}"""
    assert run_with_c(target, source, B.finish().elf()).returncode == 0


def test_a_linked_program_reaches_the_end_of_gigabytes_of_zeros(tmp_path):
    B = spasm.require("riscv64")
    big = B.data("big", array(u8, 3 * GIB))
    with B.fn("_start", sig(void)):
        B.add(big[3 * GIB - 1], 42)
        B.mv(B.var(usize, reg=B.A0), big[3 * GIB - 1]), B.var(usize, 93, reg=B.A7)
        B.asm("ecall")
    (program := tmp_path / "program").write_bytes(spasm.link(B.finish()).elf())
    program.chmod(0o755)
    assert subprocess.run([need(TOOLS["riscv64"].qemu, "qemu-user"), program]).returncode == 42


def test_the_manual_has_the_limits_of_the_code():
    page = (ROOT / "docs/limits.md").read_text()
    stated = [cell for row in re.findall(r"^\|[^|]*\|([^|]*)\|", page, re.MULTILINE) for cell in row.split(";")]
    stated = [found[0] for cell in stated if (found := re.match(r"\d[\d,]*( [MG]iB| bytes)?", cell.strip()))]
    sizes = "ALIGN FRAME PASSED DATA FILE IMAGE GAP BUFFERS STACK STACK_ARGUMENTS".split()  # noqa: SIM905
    values = {name[4:]: value for name, value in vars(limits).items() if name.startswith("MAX_")}
    known = [*map(limits.spelt, values.pop("LOADED").values()), f"{MAX_DEPTH:,}", str(MAX_LINE)]
    known += [limits.spelt(value) if name in sizes else f"{value:,}" for name, value in values.items()]
    assert sorted(stated) == sorted(known)
