"""Listings show the object's own bytes, beside the right source."""

import io
import re

import pytest
from elftools.elf.elffile import ELFFile

import spasm
from spasm import sig, u64
from spasm.objfile.listing import listing_rows, plain
from toolchain import ROOT, every_target

EXAMPLES = ROOT / "examples"


def wide(B):
    with B.fn("first", sig(u64)):
        B.ret(1)
    with B.fn("second", sig(u64)):
        B.ret(0x1122334455667788)


@every_target
@pytest.mark.parametrize("script", [EXAMPLES / "memmove/memmove.py", EXAMPLES / "crc32/crc32.py", wide])
def test_every_byte_is_shown_at_its_offset(target, script):
    obj = spasm.build(script, target)
    elf = ELFFile(io.BytesIO(obj.elf()))
    for name in obj._contents.lines:
        (symbol,) = elf.get_section_by_name(".symtab").get_symbol_by_name(name)
        start, shown = symbol["st_value"] & ~obj._contents.target.emulation.code_bit, b""
        for offset, code in re.findall(r"^  ([0-9a-f]{4}| {4})  ((?:[0-9a-f]{2} )+)", obj.listing(name), re.MULTILINE):
            assert offset.isspace() or int(offset, 16) == start + len(shown)
            shown += bytes.fromhex(code)
        assert shown and shown == elf.get_section(symbol["st_shndx"]).data()[start : start + symbol["st_size"]]


def sources(listing):
    return [" ".join(text.split()) for text in re.findall(r"\| +(\S.*)", listing)]


@every_target
def test_a_macro_follows_its_call_unless_it_is_tiny_and_on_a_terminal(target, tmp_path):
    (tmp_path / "macros.py").write_text(
        "def tiny(B, x):\n    B.xor(x, 85)\n"
        "def big(B, p):\n    for n in range(4):\n        B.mv(p[n], n)\n    B.add(p[0], 1)\n"
    )
    (tmp_path / "main.py").write_text(
        "from spasm import *\nimport macros\nB = require()\n"
        "with B.fn('f', sig(u32, x=u32, p=ptr(u32))) as (x, p):\n"
        "    macros.tiny(B, x)\n    macros.big(B, p)\n    B.ret(x)\n"
    )
    obj = spasm.build(tmp_path / "main.py", target)
    rest = ["6 macros.big(B, p)", "macros.py:5 B.mv(p[n], n)", "macros.py:6 B.add(p[0], 1)", "7 B.ret(x)"]
    assert sources(obj.listing())[1:] == ["5 macros.tiny(B, x)", "macros.py:2 B.xor(x, 85)", *rest]
    assert sources(plain(listing_rows([obj._contents], None, room=200)))[1:] == ["5 macros.tiny(B, x)", *rest]


@every_target
def test_what_closes_a_block_says_so(target):
    def script(B):
        with B.fn("f", sig(spasm.void, p=spasm.ptr(spasm.u32))) as (p,):  # noqa: SIM117
            with B.while_(p[0] != 0):
                B.add(p, 4)

    shown = [text.partition(" ")[2] for text in sources(spasm.build(script, target).listing())]
    assert shown[1:] == ["with B.while_(p[0] != 0):", "B.add(p, 4)", "# end of while_", "# end of fn"]


def test_one_long_instruction_moves_no_source():
    def listing(callee):
        B = spasm.require("riscv64")
        with B.fn("f", sig(u64, x=u64)) as (x,):
            for n in range(1, 9):
                B.add(x, n)
            B.ret(B.call(B.extern(callee, sig(u64, x=u64)), x))
        return B.finish().listing()

    short, long = listing("g"), listing("g" * 60)
    assert {line.index("|") for line in long.splitlines() if "|" in line} == {short.splitlines()[1].index("|")}
    assert "g" * 60 in long and sources(long) == sources(short)


def test_one_function():
    obj = spasm.build(wide)
    assert obj.listing() == obj.listing("first") + "\n" + obj.listing("second")
    with pytest.raises(spasm.Error, match="did you mean 'second'"):
        obj.listing("secnod")


def test_control_characters_are_harmless(tmp_path):
    script = tmp_path / "a\x1b[2J.py"
    script.write_text(
        "import spasm\nB = spasm.require()\n"
        "with B.fn('f\\n\\x1b', spasm.sig(spasm.void)):\n"
        "\twith B.blk('b\\r\\x9b'):\n"
        "\t\tB.call('f\\n\\x1b')  # \x1b[31m \x07 \u202e é\n"
        "\t\tB.jmp('this')\n",
        encoding="utf-8",
    )
    listing = spasm.build(script).listing()
    assert listing.replace("\n", "").isprintable()
    assert listing.startswith(r"f\n\x1b:") and r"\x1b[31m \x07 \u202e é" in listing
