"""`obj.assembly()` gives GNU as and clang the same object that SPASM writes."""

import io
import subprocess
import sys

import pytest
from elftools.elf.elffile import ELFFile

import spasm
from spasm import aligned, array, char, const, f64, i32, i64, ptr, sig, struct, u8, u64, void
from toolchain import assembled, clang, every_target, float_cpu, gcc, run_with_c

assemblers = pytest.mark.parametrize("assembler", [gcc, clang])
AWKWARD = ["and", "offset", "a0", "x1", "r3", "rax", "two words", "é"]


def program(B):
    step = sig(i32, x=i32)
    B.extern("twice", step)
    row = struct("row", run=ptr(step), name=ptr(const(char)))
    table = B.data("table", const(array(row, 2)), [[B.addr("twice"), b"tw*/ice"], [B.addr("pick"), b'"\\\n']])
    B.data("spare", aligned(array(u8, 100), 64))
    counts = B.data("counts", array(i64, 40), [0] * 30 + [-5], export=False)
    with B.fn("pick", step, export=False) as (x,):
        with B.switch(x):
            for case in range(6):
                with B.case(case):
                    for _ in range(case * 20):
                        B.pause()
                    B.ret(case * case)
        B.tail("twice", x)
    with B.fn("mix", sig(u64, a=u64, b=f64), section=".text.other", align=64) as (a, b):
        big = B.local(array(u64, 5000))
        B.mv(big[4999], b)
        B.div(a, big[4999])
        B.add(a, counts[30])
        B.add(a, B.call(table[1].run, 4))
        B.add(a, B.call("pick", 9))
        B.ret(a)
    with B.fn("odd", sig(i32)):
        total = B.var(i32, 0)
        for number, name in enumerate(AWKWARD):
            if number % 2:
                B.add(total, B.data(name, i32, 1 << number, export=number % 4 == 1))
            else:
                B.add(total, B.call(name))
        B.ret(total)
    for number, name in enumerate(AWKWARD):
        if not number % 2:
            with B.fn(name, sig(i32), export=number % 4 == 0):
                B.ret(1 << number)


MAIN = """
int twice(int x) { return 2 * x; }
unsigned long long mix(unsigned long long, double); int odd(void);
extern struct { void *run; char *name; } table[]; extern char spare[];
int main(void) { return mix(700, 7.5) != 100 - 5 + 16 + 18 || odd() != 255 || table[1].name[2] != '\\n' || spare[99]; }
"""


def exported(elf):
    symbols = ELFFile(io.BytesIO(elf)).get_section_by_name(".symtab").iter_symbols()
    defined = [s for s in symbols if s["st_info"]["bind"] == "STB_GLOBAL" and s["st_shndx"] != "SHN_UNDEF"]
    return {s.name: (s["st_info"]["type"], s["st_info"]["type"] == "STT_OBJECT" and s["st_size"]) for s in defined}


@every_target
@assemblers
def test_the_text_makes_an_equivalent_object(target, assembler, tmp_path):
    obj = spasm.build(program, target, cpu=float_cpu(target))
    theirs = assembled(target, assembler, obj.assembly(), tmp_path)
    assert exported(theirs) == exported(obj.elf())
    assert [run_with_c(target, MAIN, elf).returncode for elf in (obj.elf(), theirs)] == [0, 0]


@every_target
def test_plain_code_comes_back_byte_for_byte(target, tmp_path):
    B = spasm.require(target, cpu=float_cpu(target))
    with B.fn("f", sig(void, p=ptr(u64), x=f64)) as (p, x), B.while_(p[0] > 1000):
        for op in (B.add, B.mul, B.div, B.rol, B.mulhi, B.min):
            op(p[0], p[1])
        B.mv(p[2], x)
        B.raw(spasm.encode(target, "nop"))
    obj = B.finish()
    theirs = ELFFile(io.BytesIO(assembled(target, gcc, obj.assembly(), tmp_path)))
    assert theirs.get_section_by_name(".text").data().startswith(obj._contents.sections[".text"].data)


def test_a_name_that_cannot_be_spelt_is_refused():
    B = spasm.require("x86_64")
    B.data('a"\n.byte 1', u8)
    with pytest.raises(spasm.Error, match="how to spell"):
        B.finish().assembly()


def test_the_command_writes_it(tmp_path):
    (tmp_path / "a.py").write_text("import spasm\nspasm.require().data('d', spasm.u8, 7)\n")
    subprocess.run([sys.executable, "-m", "spasm", "build", "a.py", "-S"], cwd=tmp_path, check=True)
    assert "d:\n\t.byte 7\n" in (tmp_path / "a.s").read_text()
