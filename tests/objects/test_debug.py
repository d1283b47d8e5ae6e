"""gdb, and the C library's own unwinder, find their way through SPASM's frames."""

import io
import re
import subprocess

import pytest
from elftools.elf.elffile import ELFFile

import spasm
from toolchain import clang, every_target, float_cpu, gcc, lld, need, need_libc, run, run_with_c, with_libc

SCRIPT = """\
import spasm
from spasm import array, f64, i32, sig, u8

B = spasm.require()
B.extern("inner", sig(i32, x=i32))
with B.fn("middle", sig(i32, x=i32)) as (x,):
    room = B.local(array(u8, B.defines.get("ROOM", 70000)))
    kept = [B.var(i32, x), B.var(i32, 5), B.var(f64, x)]
    with B.if_(x == 0):
        B.ret(0)
    B.mv(room[3], 1)
    B.add(x, B.call("inner", x))
    B.add(x, kept[0])
    B.add(x, kept[1])
    B.add(x, B.var(i32, kept[2]))
    B.ret(x)
"""
MAIN = """
int middle(int);
__attribute__((noinline)) int inner(int x) { return x + 1; }
int main(void) { return middle(1) != 10; }
"""
# Each frame that the unwinder finds adds a digit: 2 for middle, 3 for main, 1 for any other.
UNWINDS = """
#include <unwind.h>
int middle(int), main(void), frames;
static _Unwind_Reason_Code see(struct _Unwind_Context *context, void *unused) {
    frames = 10 * frames + 1 + ((_Unwind_GetRegionStart(context) | 1) == ((_Unwind_Ptr)middle | 1))
                             + 2 * ((_Unwind_GetRegionStart(context) | 1) == ((_Unwind_Ptr)main | 1));
    return frames > 100 ? _URC_END_OF_STACK : _URC_NO_REASON;
}
int inner(int x) { _Unwind_Backtrace(see, 0); return x + 1; }
int main(void) { return middle(1) == 10 ? frames : 0; }
"""


@pytest.fixture
def script(tmp_path):
    (tmp_path / "file.py").write_text(SCRIPT)
    return tmp_path / "file.py"


def assembled(obj, folder):
    (folder / "a.s").write_text(obj.assembly())
    run(*gcc(obj.target.name), "-c", "a.s", cwd=folder)
    return (folder / "a.o").read_bytes()


@pytest.mark.parametrize("through_text", [False, True])
def test_gdb_breaks_steps_and_walks_back(script, tmp_path, through_text):
    obj = spasm.build(script, "x86_64", debug=True)
    (tmp_path / "file.o").write_bytes(assembled(obj, tmp_path) if through_text else obj.elf())
    (tmp_path / "main.c").write_text(MAIN)
    run(*gcc("x86_64"), "-g", "main.c", "file.o", "-o", "main", cwd=tmp_path)
    commands = ["break file.py:12", "run", "bt", "next", "next", "delete", "break inner", "run", "bt", "delete"]
    commands += ["break *middle", "run", *["stepi", "bt"] * 6, "break file.py:16", "continue", *["stepi", "bt"] * 4]
    gdb = [need("gdb", "gdb"), "-nx", "-batch", *(word for command in commands for word in ("-ex", command)), "main"]
    shown = subprocess.run(gdb, cwd=tmp_path, capture_output=True, text=True, timeout=60).stdout
    assert re.search(
        r'12\t +B.add\(x, B.call\("inner", x\)\)\n#0 +middle.*file.py:12\n#1 .* main .*\n13\t.*\n14\t', shown
    )
    assert re.search(r"#0 +inner .*\n#1 .* middle .*file.py:12\n#2 .* main ", shown)
    # At every instruction of the prologue and the epilogue too.
    assert len(re.findall(r"#0 .*middle .*\n#1 .* main ", shown)) == 11


@with_libc
@pytest.mark.parametrize(("room", "through_text"), [(8, False), (600, False), (600, True), (70000, False)])
def test_the_runtime_unwinder_passes_through(target, script, tmp_path, room, through_text):
    need_libc(target)
    obj = spasm.build(script, target, defines={"ROOM": room})
    elf = assembled(obj, tmp_path) if through_text and target != "armv7" else obj.elf()  # text has no .ARM.exidx
    options = ["-fasynchronous-unwind-tables", "-funwind-tables"]
    assert run_with_c(target, UNWINDS, elf, libc=True, options=options).returncode == 123


@every_target
def test_every_instruction_has_its_line(target, script, tmp_path):
    obj = spasm.build(script, target, cpu=float_cpu(target), debug=True)
    (tmp_path / "file.o").write_bytes(obj.elf())
    run(*clang(target), "-c", "-x", "c", "-", "-o", "inner.o", cwd=tmp_path, input="int inner(int x) { return x; }")
    run(
        *lld(target), "--fatal-warnings", "--eh-frame-hdr", "-e", "middle", "file.o", "inner.o", "-o", "a", cwd=tmp_path
    )
    assert "No errors" in run(need("llvm-dwarfdump", "llvm"), "--verify", "a", cwd=tmp_path)
    symbols = ELFFile(io.BytesIO((tmp_path / "a").read_bytes())).get_section_by_name(".symtab")
    start = symbols.get_symbol_by_name("middle")[0]["st_value"] & ~1
    lines = [line for line in obj._contents.lines["middle"] if line.size]
    found = run(need("llvm-addr2line", "llvm"), "-e", "a", *(hex(start + line.offset) for line in lines), cwd=tmp_path)
    assert found.split() == [str(line.where) for line in lines]
