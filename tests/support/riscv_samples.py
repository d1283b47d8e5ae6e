"""Random instructions for every row of the RISC-V tables, and the bytes that GNU as makes of them."""

import functools
import io
import itertools
import re

import pytest
from elftools.elf.elffile import ELFFile

from spasm.base.errors import Error
from spasm_riscv.encoding.encode import encode, vector_table
from spasm_riscv.encoding.fields import SYNONYMS
from toolchain import run, tool

both_widths = pytest.mark.parametrize("xlen", [32, 64])
RELATIVE = re.compile(r"(c\.)?(j|jal|b(eq|ne|lt|ge|gt|le)[uz]?) ")
OTHER_NAMES = {name: synonym for synonym, name in SYNONYMS.items()}
# Where the 16-bit forms start and stop.
SPECIAL = ["zero", "ra", "sp", "t2", "s0", "a5", "a6", "(sp)", "(s0)", "(a5)", "(a6)", "fs0", "fa5", "fa6", 0, 1, -1]
SPECIAL += [sign * size + by for size in (32, 128, 256, 512, 1024, 2048) for sign in (1, -1) for by in (0, -1, -2, -8)]
SPECIAL += [4, 8, 16, 124, 252, 496, 1020, -33, -528, 0xFFFDF, 0xFFFE0]


def operands(row, rng):
    values = dict(row.fixed)
    for at, field in row.fields:
        repeated = [value for value in values.values() if fits(field, value)]
        special = special_values(field.place) + repeated
        values[at] = rng.choice(
            rng.choice([field.values, special, special, repeated, [field.values[0], field.values[-1]]]) or field.values
        )
    for at, other in row.tied:
        values[at] = values[other]
    return [values[at] for at in range(row.arity)]


@functools.cache
def special_values(place):
    return [value for value in SPECIAL if place(value) is not None]


def fits(field, value):
    return field.place(value) is not None


def spell(mnemonic, values, rng):
    text = f"{mnemonic} {', '.join(map(str, values))}".replace(", (", "(").strip()
    if rng.random() < 0.2:
        text = re.sub(r"(?<=[ (])\w+", lambda word: OTHER_NAMES.get(word[0], word[0]), text)
        text = re.sub(r"\b\d+\b", lambda number: hex(int(number[0])), text.replace(" 0(", " ("))
    return text


def for_gnu(text):
    if RELATIVE.match(text):
        return re.sub(r"(\S+)$", r".+(\1)", text)
    # Zicond is newer than binutils 2.40, so these are the fields that its specification gives.
    return text.replace("czero.eqz", ".insn r OP, 5, 7,").replace("czero.nez", ".insn r OP, 7, 7,")


def gnu_as(xlen, compressed, folder):
    named = "zicbom_zicbop_zicboz_zihintpause_zawrs_zba_zbb_zbc_zbs_svinval"
    march = f"-march=rv{xlen}g{'c' * compressed}vh_{named}"
    return [tool("riscv64", "as"), march, "-mno-relax", "-o", str(folder / "out.o")]


def assembled(texts, xlen, compressed, folder):
    run(*gnu_as(xlen, compressed, folder), input="".join(f"{for_gnu(text)}\n" for text in texts))
    return io.BytesIO(ELFFile(io.BytesIO((folder / "out.o").read_bytes())).get_section_by_name(".text").data())


def is_reserved(text):
    try:
        encode(text, 64, False)
    except Error as error:
        assert re.search("overlap|holds the mask|past v31|multiple of", str(error))
        return True
    return False


def vector_samples(rng, count):
    """Legal instructions, `count` for each row."""
    for mnemonic, rows in vector_table().items():
        for row in rows:
            texts = (spell(mnemonic, operands(row, rng), rng) for _ in range(2000))
            legal = list(itertools.islice((text for text in texts if not is_reserved(text)), count))
            assert len(legal) == count
            yield from legal
