"""Encode one RISC-V instruction, written as for GNU as with numeric operands.

Each mnemonic has a list of rows, and the first that takes the operands wins. Aliases and
compressions are rows too: each is worked out once from the instruction that it stands for. The
operand of a branch or a jump is its distance in bytes from the instruction, as `8` or `.+8`.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

from spasm.base.errors import Error, suggest

from .fields import FIELDS, FLOATS, INTEGERS, SYNONYMS, Field, Value
from .opcodes import ALIASES, COMPRESSIONS, INSTRUCTIONS, SUFFIXES
from .vector_opcodes import VECTOR_ALIASES, conflict, instructions

_NUMBER = re.compile(r"[-+]?(0|[1-9][0-9]{0,30}|0[xX][0-9a-fA-F]+|0[bB][01]+)")
_ADDRESS = re.compile(r"([^()]*)\(([^()]+)\)")
_DISTANCE = re.compile(r"\. *([-+]) *(\w+)$")
_RELATIVE = re.compile(r"(c\.)?(j|jal|b(eq|ne|lt|ge|gt|le)[uz]?)")
_VTYPE = re.compile(r"(?<=,) *(e\d+)(?: *, *(mf?\d))?(?: *, *(t[au]))?(?: *, *(m[au]))? *$")


class Row(NamedTuple):
    """One way to write an instruction."""

    extension: str
    bits: int
    arity: int  # how many values are written
    fields: tuple[tuple[int, Field], ...]  # each with the position of the operand that fills it
    fixed: tuple[tuple[int, Value], ...] = ()  # operands that must have one value
    tied: tuple[tuple[int, int], ...] = ()  # operands that must be the same
    implied: tuple[tuple[Value, Field], ...] = ()  # what `bits` already holds, as the ra of `ret`

    def fill(self, values: Sequence[Value]) -> int | None:
        """The instruction with these operands, or None if they do not fit."""
        if len(values) != self.arity:
            return None
        for position, value in self.fixed:
            if values[position] != value:
                return None
        for position, other in self.tied:
            if values[position] != values[other]:
                return None
        word = self.bits
        for position, field in self.fields:
            bits = field.place(values[position])
            if bits is None:
                return None
            word |= bits
        return word

    def operands(self, values: Sequence[Value]) -> list[tuple[int, Value, Field]]:
        """Each field's position, value and kind. One that is not written has the position -1."""
        return [(at, values[at], field) for at, field in self.fields] + [(-1, *pair) for pair in self.implied]


Table = dict[str, list[Row]]


@lru_cache(maxsize=1 << 14)
def encode(text: str, xlen: int, compressed: bool) -> bytes:
    """An instruction's bytes. With `compressed`, it takes 16 bits wherever it would with GNU as."""
    word = match(text, xlen, compressed)[1]
    return word.to_bytes(4 if word & 3 == 3 else 2, "little")


def match(text: str, xlen: int, compressed: bool) -> tuple[Row, int]:
    """The row that takes an instruction, and its bits."""
    mnemonic, values = parse(text)
    for row in rows_of(mnemonic, xlen, compressed):
        word = row.fill(values)
        if word is not None:
            if row.extension == "v" and (why := conflict(mnemonic, row.operands(values), xlen)):
                raise Error(f"cannot encode {text.strip()!r}: {why}")
            return row, word
    raise Error(f"cannot encode {text.strip()!r}: {_objection(mnemonic, values, xlen, compressed)}")


def parse(text: str) -> tuple[str, list[Value]]:
    """The mnemonic and the operands' values."""
    mnemonic, *rest = text.split(None, 1) or [""]
    mnemonic, operands = mnemonic.lower(), "".join(rest)
    if mnemonic.startswith("vset") and (vtype := _VTYPE.search(operands)):  # its four words are one value
        setting = f"{vtype[1]}, {vtype[2] or 'm1'}, {vtype[3] or 'tu'}, {vtype[4] or 'mu'}"
        return mnemonic, [*parse(f"{mnemonic} {operands[: vtype.start()]}0")[1][:-1], setting]
    if "." in operands and _RELATIVE.fullmatch(mnemonic):
        operands = _DISTANCE.sub(r"\1\2", operands)
    values: list[Value] = []
    if operands:
        for operand in operands.split(","):
            values += _operand(operand)
    return mnemonic, values


@lru_cache(maxsize=1 << 12)
def _operand(text: str) -> tuple[Value, ...]:
    text = text.strip()
    if address := _ADDRESS.fullmatch(text):
        offset, base = address[1], address[2].strip()
        return *_operand(offset or "0"), f"({SYNONYMS.get(base, base)})"
    return (int(text, 0) if _NUMBER.fullmatch(text) else SYNONYMS.get(text, text),)


def rows_of(mnemonic: str, xlen: int, compressed: bool) -> Sequence[Row]:
    return (vector_table() if mnemonic.startswith("v") else table(xlen, compressed)).get(mnemonic, ())


@cache
def vector_table() -> Table:
    """The rows of V. They are a table of their own, since it is large and most builds do not need it."""
    rows: Table = {}
    for mnemonic, operands, bits in instructions():
        rows[mnemonic] = list(_rows("v", bits, _fields(operands, 64)))
    for mnemonic, row in list(_rewritten(VECTOR_ALIASES, rows)):
        rows.setdefault(mnemonic, []).append(row)
    return rows


@cache
def table(xlen: int, compressed: bool) -> Table:
    """Each mnemonic's rows, in the order to try them."""
    plain: Table = {}
    for mnemonic, row in _instructions(xlen):
        if compressed or row.extension != "c":
            plain.setdefault(mnemonic, []).append(row)
    rows: Table = {}
    for mnemonic, row in (
        *_rewritten(COMPRESSIONS, plain),
        *((name, row) for name in plain for row in plain[name]),
        *_rewritten(ALIASES, plain),
    ):
        rows.setdefault(mnemonic, []).append(row)
    return rows


def _instructions(xlen: int) -> Iterator[tuple[str, Row]]:
    for section in INSTRUCTIONS.split("[")[1:]:
        heading, lines = section.split("]")
        extension, _, only = heading.partition(" ")
        if only and int(only) != xlen:
            continue
        for line in filter(None, lines.splitlines()):
            operands, entries = line.split(":")
            fields = _fields(operands, xlen)
            for name, suffixes, opcode in re.findall(r"([\w.]+)(\W?)=(\w+)", entries):
                for suffix, bits in SUFFIXES.get(suffixes, {"": 0}).items():
                    yield from ((name + suffix, row) for row in _rows(extension, int(opcode, 16) | bits, fields))


def _fields(operands: str, xlen: int) -> list[Field]:
    return [FIELDS[xlen][name] for name in re.findall(r"\(.*?\)|[^ ,(]+", operands)]


def _rows(extension: str, bits: int, fields: list[Field]) -> Iterator[Row]:
    """An instruction's row, and another if its last operand may be left out."""
    yield Row(extension, bits, len(fields), tuple(enumerate(fields)))
    if fields and (default := fields[-1].default) is not None:
        yield from _rows(extension, bits | (fields[-1].place(default) or 0), fields[:-1])


def _rewritten(rules: str, plain: Table) -> Iterator[tuple[str, Row]]:
    for rule in re.split(r"[;\n]", rules.strip()):
        (mnemonic, written), (meaning, meant) = map(parse, rule.split("="))
        for row in plain.get(meaning, ()):
            yield from _derive(mnemonic, written, row, meant)


def _derive(mnemonic: str, written: list[Value], row: Row, meant: list[Value]) -> Iterator[tuple[str, Row]]:
    """The row, if there is one, for writing `written` when `row` with the operands `meant` is wanted."""
    if len(meant) != row.arity:
        return
    bits, fields, implied = row.bits, [], []
    for value, (_, field) in zip(meant, row.fields, strict=True):
        if _is_base(value) != _is_base(field.values[0]):
            return
        if str(value).isupper():
            fields.append((written.index(value), field))
        elif (placed := field.place(value)) is not None:
            bits |= placed
            implied.append((value, field))
        else:
            return
    fixed = tuple((at, value) for at, value in enumerate(written) if not str(value).isupper())
    tied = tuple((at, written.index(value)) for at, value in enumerate(written) if value in written[:at])
    yield mnemonic, Row(row.extension, bits, len(written), tuple(fields), fixed, tied, tuple(implied))


def _is_base(value: Value) -> bool:
    return str(value).startswith("(")


def _objection(mnemonic: str, values: list[Value], xlen: int, compressed: bool) -> str:
    """Why no row took these operands."""
    rows = rows_of(mnemonic, xlen, False) or rows_of(mnemonic, xlen, compressed)
    if not rows:
        if mnemonic in table(xlen, True):
            return f"{mnemonic} needs the C extension"
        other = 32 if xlen == 64 else 64
        if mnemonic in table(other, True):
            return f"{mnemonic} exists only on RV{other}"
        return f"RISC-V has no instruction {mnemonic!r}{suggest(mnemonic, table(xlen, compressed) | vector_table())}"
    misfits = [
        [(values[at], field) for at, field in row.fields if field.place(values[at]) is None]
        for row in rows
        if row.arity == len(values)
    ]
    if misfits:
        value, field = min(misfits, key=len)[0]
        shown = hex(value) if isinstance(value, int) and abs(value) >> 32 else repr(value)
        misspelt = isinstance(value, str) and value not in INTEGERS + FLOATS and not isinstance(field.values, range)
        names = [name for name in field.values if isinstance(name, str)] if misspelt else []
        return f"{shown} must be {field.expects}{suggest(value, names) if names else ''}"
    return f"{mnemonic} is written like {' or '.join(dict.fromkeys(_example(mnemonic, row) for row in rows))}"


def _example(mnemonic: str, row: Row) -> str:
    samples = {at: str(field.values[len(field.values) // 2]) for at, field in row.fields}
    return repr(f"{mnemonic} {', '.join(samples[at] for at in range(row.arity))}".replace(", (", "(").strip())
