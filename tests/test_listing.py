"""Listings show the object's own bytes, beside the right source."""

import io
import re
from pathlib import Path

import pytest
from elftools.elf.elffile import ELFFile

import spasm
from spasm import sig, u64
from toolchain import every_target

EXAMPLES = Path(__file__).parent.parent / "examples"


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


@every_target
def test_a_macro_follows_its_call(target, tmp_path):
    (tmp_path / "macros.py").write_text("def mix(B, x):\n    B.xor(x, 85)\n")
    (tmp_path / "main.py").write_text(
        "import spasm, macros\nB = spasm.require()\n"
        "with B.fn('f', spasm.sig(spasm.u64, x=spasm.u64)) as (x,):\n"
        "    macros.mix(B, x)\n    macros.mix(B, x)\n    B.ret(x)\n"
    )
    listing = spasm.build(tmp_path / "main.py", target).listing()
    assert re.findall(r"\| +(\S+) ", listing) == ["3", "4", "macros.py:2", "5", "macros.py:2", "6"]
    assert len(re.findall(r"\| +macros.py:2 +B.xor\(x, 85\)", listing)) == 2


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
