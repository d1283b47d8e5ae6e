"""Every row of the RISC-V tables against GNU as: the same bytes, and so the same choice of 16-bit forms."""

import random
import re
import subprocess

import pytest

from riscv_samples import SPECIAL, assembled, both_widths, for_gnu, gnu_as, operands, spell, vector_samples
from spasm.base.errors import Error
from spasm_riscv.encoding.encode import encode, table
from spasm_riscv.encoding.fields import FIELDS


@both_widths
@pytest.mark.parametrize("compressed", [False, True])
def test_every_row_matches_gnu_as(xlen, compressed, tmp_path):
    rng = random.Random(xlen + compressed)
    texts = [
        spell(mnemonic, operands(row, rng), rng)
        for mnemonic, rows in table(xlen, compressed).items()
        for row in rows
        for _ in range(12 * len(rows))
    ]
    # GNU as makes a hint of this one, and SPASM does not.
    texts = [text for text in texts if not re.fullmatch(r"add (\w+), \1, (0x)?0", text)]
    texts += [text for text in vector_samples(rng, 2) if xlen == 64 or "ei64" not in text]
    texts += [f"csrr a0, {name}" for name in FIELDS[xlen]["csr"].values]
    texts += [f"vsetvli a0, a1, {vtype}" for vtype in FIELDS[xlen]["vtype"].values]
    code = assembled(texts, xlen, compressed, tmp_path)
    wrong = {}
    for text in texts:
        expected = code.read(2)
        expected += code.read(2) if expected[0] & 3 == 3 else b""
        if encode(text, xlen, compressed) != expected:
            wrong[text] = expected.hex()
    assert not wrong
    assert len(code.read()) < 4  # only padding is left


@both_widths
def test_takes_nothing_that_gnu_as_refuses(xlen, tmp_path):
    """Operands come from every field, so most are of the wrong kind or just out of range."""
    rng = random.Random(xlen)
    pool = SPECIAL + [field.values[end] for field in FIELDS[xlen].values() for end in (0, -1)]
    pool += [value + by for value in pool if isinstance(value, int) for by in (-1, 1, 4)]
    taken = []
    for mnemonic, rows in (table(96 - xlen, True) | table(xlen, True)).items():
        for row in rows * 12:
            values = operands(row, rng)
            at = rng.randrange(len(values) + 1)
            values[at : at + 1] = [rng.choice(pool)] * rng.choice([0, 1, 1, 1, 1])
            text = spell(mnemonic, values, rng)
            try:
                encode(text, xlen, True)
            except Error:
                continue
            taken.append(for_gnu(text))
    assert len(taken) > 300
    result = subprocess.run(gnu_as(xlen, True, tmp_path), input="\n".join([*taken, ""]), capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize(
    ("text", "xlen", "message"),
    [
        ("addi a0, a0, 2048", 64, "2048 must be a number from -2048 to 2047"),
        ("li a0, -2049", 64, "-2049 must be a number from -2048 to 2047"),
        ("slli a0, a0, 32", 32, "from 0 to 31"),
        ("slliw a0, a0, 32", 64, "from 0 to 31"),
        ("lui a0, -1", 64, "from 0 to 1048575"),
        ("beqz a0, 3", 64, "a multiple of 2 from -4096 to 4094"),
        ("j 0x100000", 64, "a multiple of 2 from -1048576 to 1048574"),
        ("add a0, a1, fa0", 64, "'fa0' must be an integer register"),
        ("add a0, a1, x32", 64, "'x32' must be an integer register"),
        ("lw a0, 4, sp", 64, "in parentheses"),
        ("lr.w a0, 4(a1)", 64, "takes no offset"),
        ("addi a0, a0, 010", 64, "'010' must be a number"),
        ("addi a0, a0, 1_0", 64, "'1_0' must be a number"),
        ("addi a0, a0, 0x" + "f" * 9000, 64, "must be a number"),
        ("lw a0", 64, r"lw is written like 'lw \w+, 0\(\w+\)'"),
        ("nop\nnop", 64, "is written like 'nop'"),
        ("ld a0, 0(a1)", 32, "only on RV64"),
        ("vluxei64.v v1, (a0), v2", 32, "only on RV64"),
        ("c.nop", 64, "needs the C extension"),
        ("addii a0, a0, 1", 64, "did you mean .*'addi'"),
        ("", 64, "no instruction"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_refusals_say_why(text, xlen, message):
    with pytest.raises(Error, match=message):
        encode(text, xlen, False)
