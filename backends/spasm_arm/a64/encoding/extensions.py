"""The instructions that keystone lacks, as whole classes of encodings.

A row gives 32 bits, then the fields that an instruction's registers fill from left to right (`_` skips
one), then the unit of its number. `i` takes that number, and a register that is left out is 31. Each `?`
is a choice of size, lane or operation. Every choice is only a candidate: the right one is the one that
the decoder reads back as the text, so no row needs to know names or ranges.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from .decode import decode

TABLE = """
??111000 ??1sssss 0???00nn nnnttttt  stn    # atomic arithmetic
??111000 ??1sssss 100000nn nnnttttt  stn    # swp
??001000 1?1sssss ?11111nn nnnttttt  stn    # cas
0?001000 0?1sssss ?11111nn nnnttttt  s_t_n  # casp
??001000 1?011111 011111nn nnnttttt  tn     # ldlar, stllr
??111000 10111111 110000nn nnnttttt  tn     # ldapr
??011001 ??0iiiii iiii00nn nnnttttt  tn     # ldapur, stlur
00011?01 ??0sssss ????01nn nnnddddd  dsn    # memory copy
00011?01 110sssss ????01nn nnnddddd  dns    # memory set

11011001 ??1iiiii iiii??nn nnnttttt  tn 16  # tags in memory
1?010001 10iiiiii 00????nn nnnddddd  dn 16  # addg, subg
10?11010 110mmmmm 00??0?nn nnnddddd  dnm    # irg, gmi, subp, pacga
11011010 11000001 000???nn nnnddddd  dn     # sign and authenticate
11011010 11000001 0?????11 111ddddd  d      # sign and authenticate with zero; strip
11010111 00?11111 00001?nn nnnmmmmm  nm     # braa
11010110 ???11111 00001?nn nnn11111  n      # braaz, retaa, eretaa
11111000 ?i1iiiii iiii?1nn nnnttttt  tn 8   # ldraa

00000000 00000000 iiiiiiii iiiiiiii  _      # udf
10111010 000iiiii i00001nn nnn0????  n      # rmif
00111010 00000000 0?0010nn nnn01101  n      # setf
11010101 00000011 00010000 00?ttttt  t      # wfet, wfit
11010101 00000011 001000?? ???11111  _      # hints
11010101 00000011 00100100 ??011111  _      # bti
11010101 00000011 0011???? ???11111  _      # barriers
11010101 00000??? 0100iiii ???11111  _      # processor state
11010101 00001??? 0111???? ???ttttt  t      # at, dc, ic
11010101 00001??? 1000???? ???ttttt  t      # tlbi

01001110 00101000 01??10nn nnnddddd  dn     # AES
0?001110 111mmmmm 111000nn nnnddddd  dnm    # pmull
01011110 000mmmmm 0???00nn nnnddddd  dnm    # SHA-1, SHA-256
01011110 00101000 00??10nn nnnddddd  dn
11001110 011mmmmm 1?00??nn nnnddddd  dnm    # SHA-512, SHA-3, SM3, SM4
11001110 11000000 10000?nn nnnddddd  dn
11001110 0??mmmmm 0aaaaann nnnddddd  dnma
11001110 100mmmmm iiiiiinn nnnddddd  dnm
11001110 010mmmmm 10????nn nnnddddd  dnm

0???1110 ??0mmmmm 1????1nn nnnddddd  dnm    # dot and matrix products, complex numbers, sqrdmlah
0???1111 ????mmmm 11???0nn nnnddddd  dnm    # products by a lane
0?101111 ????mmmm 0??1?0nn nnnddddd  dnm
00011110 0?10100? ?10000nn nnnddddd  dn     # frint32, frint64
0??01110 0?100001 111?10nn nnnddddd  dn
00011110 01111110 000000nn nnnddddd  dn     # fjcvtzs
00011110 01100011 010000nn nnnddddd  dn     # bfcvt
0?001110 10100001 011010nn nnnddddd  dn

00011110 11100??? ?10000nn nnnddddd  dn     # half floats: arithmetic
00011110 111mmmmm ????1?nn nnnddddd  dnm
00011111 11?mmmmm ?aaaaann nnnddddd  dnma
00011110 11100000 001000nn nnn?1000  n      # half floats: comparisons
00011110 111mmmmm 001000nn nnn?0000  nm
00011110 111mmmmm ????01nn nnn?iiii  nm
00011110 111iiiii iii10000 000ddddd  d      # half floats: constants
0?001111 00000iii 111111ii iiiddddd  d
?0011110 111????? 000000nn nnnddddd  dn     # half floats: conversions
?0011110 110??0?? iiiiiinn nnnddddd  dn -1
0???1111 0001iiii 111??1nn nnnddddd  dn -1
0???1110 ?10mmmmm 00???1nn nnnddddd  dnm    # half floats: vectors
0???1110 ?111100? ????10nn nnnddddd  dn
0?0?1110 ?0110000 11??10nn nnnddddd  dn
0??01110 ?01mmmmm 11?011nn nnnddddd  dnm
0???1111 00??mmmm ??01?0nn nnnddddd  dnm    # half floats by a lane
0??01111 10??mmmm ??00?0nn nnnddddd  dnm
"""
REGISTER = re.compile(r"(?<= |\[|\{)(?:([wxbhsdqv])([12]?\d|3[01])|[wx]zr|w?sp)\b")
# The eight bits that stand for each float that fmov can hold.
FLOATS = {(-1) ** (n >> 7) * (16 + n % 16) * 2.0 ** (((n >> 4 & 7) ^ 4) - 7): n for n in range(256)}


class Row(NamedTuple):
    places: dict[str, list[int]]  # the places of each letter's bits, lowest first
    order: str  # the fields that the registers fill, from left to right
    unit: int  # the field `i` holds the instruction's number divided by this

    def field(self, letter: str, value: int) -> int:
        return sum((value >> n & 1) << place for n, place in enumerate(self.places.get(letter, ())))

    def operands(self, registers: list[int], number: int) -> int:
        return self.field("i", number) + sum(map(self.field, self.order, [*registers, *[31] * len(self.order)]))

    def choices(self) -> list[int]:
        words = [self.field("1", -1)]
        for place in self.places.get("?", ()):
            words += [word | 1 << place for word in words]
        return words


def _row(line: str) -> Row:
    bits = line[:35].replace(" ", "")[::-1]
    order, *unit = line[35:].partition("#")[0].split()
    places = {letter: [place for place in range(32) if bits[place] == letter] for letter in set(bits)}
    return Row(places, order, int(unit[0]) if unit else 1)


ROWS = [_row(line) for line in TABLE.splitlines() if line]


@cache
def by_name() -> dict[str, list[tuple[Row, int]]]:
    """The choices that can be each instruction, found by decoding them with sample operands."""
    found: dict[str, list[tuple[Row, int]]] = {}
    for row in ROWS:
        samples = {row.operands([2, 4, 6, 8, 10], 0), row.operands([2, 4, 6, 8, 10], -1), row.operands([], 0)}
        for word in row.choices():
            names = {decode(word | sample).partition(" ")[0] for sample in samples}
            for name in names - {"", "sys"}:  # sys goes by number
                found.setdefault(name, []).append((row, word))
    return found


def candidates(text: str) -> Iterator[int]:
    """Words that may be an instruction, which is given in its `canonical` form."""
    registers = [int(number or 31) for _, number in REGISTER.findall(text)]
    whole, fraction = next(iter(re.findall(r"#(-?\d+)(\.\d+)?", text)), ("0", ""))
    number = FLOATS.get(float(whole + fraction), 0) if fraction else int(whole)
    for row, word in by_name().get(text.partition(" ")[0], ()):
        yield word | row.operands(registers, number // row.unit)
