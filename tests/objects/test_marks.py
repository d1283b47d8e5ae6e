"""What an object tells linkers and disassemblers about its symbols and sections."""

import io
import re

import pytest
from elftools.elf.elffile import ELFFile

import spasm
from spasm import aligned, array, const, i32, sig, u8, u32, void
from toolchain import clang, gcc, ld, run, tool

MAPPED = {"aarch64": "$x", "armv7": "$a", "armv7m": "$t", "riscv64": "$x", "riscv32": "$x"}


def markers(elf, section):
    file = ELFFile(io.BytesIO(elf))
    index, symbols = file.get_section_index(section), file.get_section_by_name(".symtab").iter_symbols()
    return sorted((s["st_value"], s.name) for s in symbols if s.name.startswith("$") and s["st_shndx"] == index)


@pytest.mark.parametrize("target", MAPPED)
def test_mapping_symbols_part_code_from_data(target):
    B = spasm.require(target)
    B.data("before", const(aligned(array(u8, 3), 256)), [1, 2, 3], section=".text")
    with B.fn("f", sig(void)):
        pass
    B.data("between", const(u32), 0x13, section=".text")
    with B.fn("g", sig(i32, x=i32), align=64) as (x,):
        with B.switch(x):
            for case in range(6):
                with B.case(case):
                    B.ret(case * case)
        B.ret(x)
    with B.fn("empty", naked=True):
        pass
    B.data("alone", const(u32), 0x13, section=".text.alone")
    obj = B.finish()
    last = obj._contents.symbols["empty"].offset
    assert markers(obj.elf(), ".text") == [(0, MAPPED[target]), (last, "$d")]
    assert markers(obj.elf(), ".rodata") == markers(obj.elf(), ".text.alone") == [(0, "$d")]


def test_arm_s_inline_words_are_marked_as_gnu_as_marks_them(tmp_path):
    B = spasm.require("armv7")
    far = [B.extern(name, i32) for name in "ab"]
    for name in "fg":
        with B.fn(name, sig(void)):
            B.add(*far)
    obj = B.finish()
    run(*gcc("armv7"), "-c", "-x", "assembler", "-", "-o", tmp_path / "a.o", input=obj.assembly())
    assert markers(obj.elf(), ".text") == markers((tmp_path / "a.o").read_bytes(), ".text")
    assert len(markers(obj.elf(), ".text")) == 9


def test_a_veneer_is_marked(tmp_path):
    text = ".globl _start; .arm; _start: b to; .section .text.b; .thumb; .globl to; .thumb_func; to: bx lr\n"
    run(*gcc("armv7"), "-c", "-x", "assembler", "-", "-o", tmp_path / "a.o", input=text)
    (tmp_path / "a").write_bytes(spasm.link(tmp_path / "a.o").elf())
    assert re.search(r"ldr\s+pc, \[pc, #-4\].*\n.*\.word", run(tool("armv7", "objdump"), "-d", tmp_path / "a"))


@pytest.mark.parametrize(("target", "regs"), [("aarch64", "X0, X12"), ("riscv64", "A0, T4"), ("riscv32", "A0")])
def test_a_regs_function_is_kept_from_lazy_binding(target, regs, tmp_path):
    B = spasm.require(target)
    for name, options in {"own": {}, "two-words": {"weak": True}, "unseen": {"hidden": True}}.items():
        with B.fn(name, regs=regs, **options):
            pass
    with B.fn("usual", sig(void)):
        pass
    obj = B.finish()
    (tmp_path / "ours.o").write_bytes(obj.elf())
    for assembler in (gcc, clang):
        run(
            *assembler(target),
            "-c",
            "-x",
            "assembler",
            "-",
            "-o",
            tmp_path / f"{assembler.__name__}.o",
            input=obj.assembly(),
        )
    run(*ld(target), "-shared", "ours.o", "-o", "ours.so", cwd=tmp_path)
    for name in ("ours.o", "gcc.o", "ours.so", *["clang.o"] * (target == "aarch64")):
        table = run(tool(target, "readelf"), "-sW", tmp_path / name)
        assert set(re.findall(r"\[VARIANT_\w+\] +\d+ (.*)", table)) >= {"own", "two-words"}, name
        assert not re.search("VARIANT.*usual", table)


@pytest.mark.parametrize("target", ["armv7", "armv7m"])
def test_each_section_of_arm_code_has_its_own_index(target):
    names = [".text", ".text.text", ".init", ".init.text", "init", ".text.a", ".a"]
    B = spasm.require(target)
    for n, name in enumerate(names * 2):
        with B.fn(f"f{n}", sig(void), section=name):
            pass
    elf = ELFFile(io.BytesIO(B.finish().elf()))
    indexes = [(elf.get_section(s["sh_link"]).name, s["sh_size"]) for s in elf.iter_sections("SHT_ARM_EXIDX")]
    assert indexes == [(name, 16) for name in names]
