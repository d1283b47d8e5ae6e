"""The exception index, which ARM's run-time unwinder reads in place of .eh_frame."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator, Mapping
from itertools import takewhile

from spasm.base.numbers import uleb
from spasm.ir.sections import Fixup, FrameState, Line, Section, Symbol, start_of

from .relocations import PREL31

SHT_ARM_EXIDX = 0x70000001
CANNOT_UNWIND = 1
FINISH = b"\xb0"  # the opcode that ends a list, and pads it
CALL = re.compile(r"(^|; )blx?([a-z]{2})? ")
FIRST_DOUBLE = 256  # DWARF's number for d0
# A handler expects only d8 to d15 to be kept. libgcc spoils those if it pops both low and high doubles for one frame.
KEPT_DOUBLES = range(FIRST_DOUBLE + 8, FIRST_DOUBLE + 16)


def prologue_frame(symbol: Symbol, lines: list[Line]) -> FrameState:
    """The index has one state for a whole function. Its prologue belongs to the line that opens it."""
    prologue = takewhile(lambda line: line.where is symbol.where, lines)
    return [FrameState(0, ()), *(line.frame for line in prologue if line.frame)][-1]


def holds_at_calls(frame: FrameState, lines: list[Line]) -> bool:
    """False if the script calls something while it has moved the stack pointer."""
    state = FrameState(0, ())
    for line in lines:
        if state != frame and CALL.search(line.text):
            return False
        state = line.frame or state
    return True


def opcodes(frame: FrameState) -> bytes:
    """How to undo a frame, from the stack pointer up."""
    assert frame.depth is not None
    code = b"" if frame.base is None else bytes([0x90 | frame.base])  # copy that register to sp
    at = -frame.depth
    for offset, numbers in _runs(frame):
        code += _add_to_sp(offset - at) + _pop(numbers)
        at = offset + sum(map(_size, numbers))
    return code + _add_to_sp(-at)


def _runs(frame: FrameState) -> list[tuple[int, list[int]]]:
    """The registers that one opcode or two can pop, with the offset of the first."""
    runs: list[tuple[int, list[int]]] = []
    last = end = None
    for number, offset in sorted(frame.saved, key=lambda saved: saved[1]):
        if number >= FIRST_DOUBLE and number not in KEPT_DOUBLES:
            continue
        if last is None or offset != end or not (last < number < 16 or number == last + 1):
            runs.append((offset, []))
        runs[-1][1].append(number)
        last, end = number, offset + _size(number)
    return runs


def _size(number: int) -> int:
    return 8 if number >= FIRST_DOUBLE else 4


def _pop(numbers: list[int]) -> bytes:
    if numbers[0] >= FIRST_DOUBLE:
        return bytes([0xC9, numbers[0] - FIRST_DOUBLE << 4 | len(numbers) - 1])
    high, low = divmod(sum(1 << number for number in numbers), 16)  # masks of r4 to r15, and of r0 to r3
    return (bytes([0xB1, low]) if low else b"") + (struct.pack(">H", 0x8000 | high) if high else b"")


def _add_to_sp(size: int) -> bytes:
    if size > 0x200:  # one long opcode, where otherwise short ones add or subtract up to 0x100 each
        return b"\xb2" + uleb((size - 0x204) // 4)
    return bytes((size < 0) << 6 | min(rest, 0x100) // 4 - 1 for rest in range(abs(size), 0, -0x100))


def index_name(section: str) -> str:
    """As GNU as names it, so that linker scripts find it. No two sections share one."""
    return ".ARM.exidx" if section == ".text" else f".ARM.exidx{section}"


def index_sections(symbols: Mapping[str, Symbol], functions: Mapping[str, list[Line]]) -> Iterator[Section]:
    table = Section(".ARM.extab", "a", 4)
    indexes: dict[str, Section] = {}
    for name, lines in functions.items():
        symbol = symbols[name]
        frame = prologue_frame(symbol, lines)
        unwinds = not symbol.naked and holds_at_calls(frame, lines)
        code = opcodes(frame) if unwinds else b""
        assert symbol.section
        own = index_name(symbol.section)
        index = indexes.setdefault(own, Section(own, "a", 4, type=SHT_ARM_EXIDX, describes=symbol.section))
        index.fixups.append(Fixup(index.size, PREL31, start_of(symbol.section), symbol.offset))
        if not unwinds:
            entry = CANNOT_UNWIND
        elif len(code) <= 3:
            entry = int.from_bytes(b"\x80" + code.ljust(3, FINISH), "big")
        else:  # too long for the index, so it points into the table
            entry, words = 0, (len(code) + 1) // 4
            index.fixups.append(Fixup(index.size + 4, PREL31, start_of(table.name), table.size))
            long = (bytes([0x81, words]) + code).ljust(4 * words + 4, FINISH)
            table.data += b"".join(long[at : at + 4][::-1] for at in range(0, len(long), 4)) + bytes(4)
        index.data += struct.pack("<II", 0, entry)
    yield from indexes.values()
    if table.size:
        yield table
