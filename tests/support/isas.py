"""Each target's registers and calling convention, from the vendors' manuals and not from SPASM."""

from typing import NamedTuple

import spasm


class View(NamedTuple):
    """A name for `size` bytes of a register, from `offset`."""

    name: str
    register: str
    size: int
    offset: int = 0
    rest: str = "kept"  # what a portable write does to the register's other bytes: also "cleared" or "lost"

    def overlaps(self, other):
        ends = self.offset + self.size, other.offset + other.size
        return self.register == other.register and max(self.offset, other.offset) < min(ends)


class Isa(NamedTuple):
    name: str
    word: object
    registers: list  # the integer registers that a script may use as it likes
    parts: list  # views of less than a whole integer register
    floats: list  # views of the float and vector registers, the lowest first
    arguments: list  # this and the next three are of C's convention
    results: list
    float_results: list
    caller_saved: list
    frame_pointer: str
    letters: dict  # how a native instruction asks for each size of an integer register

    @property
    def views(self):
        whole = [View(name, name, self.word.size) for name in self.registers]
        return {view.name: view for view in [*whole, *self.parts, *self.floats]}


def series(stem, stop, start=0):
    return [f"{stem}{number}" for number in range(start, stop)]


def x86(name, word):
    wide = word.size == 8
    legacy, numbered = ["AX", "CX", "DX", "BX", "SI", "DI", "BP"], series("R", 16, 8) * wide
    parts = [View(f"{r[0]}{half}", r, 1, offset) for r in legacy[:4] for offset, half in enumerate("LH")]
    if wide:
        parts += [View(f"{r}L", r, 1) for r in legacy[4:]]
        parts += [View(f"{r}{letter}", r, size) for r in numbered for letter, size in [("B", 1), ("W", 2)]]
        parts += [View(f"{r}D" if r in numbered else f"E{r}", r, 4, rest="cleared") for r in legacy + numbered]
    return Isa(
        name,
        word,
        legacy + numbered,
        parts,
        floats=[View(r, r, 16) for r in series("XMM", 2 * word.size)],
        arguments=["DI", "SI", "DX", "CX", "R8", "R9"] * wide,
        results=["AX", "DX"],
        float_results=series("XMM", 2),
        caller_saved=legacy[:3] + ["SI", "DI", *numbered[:4]] * wide,
        frame_pointer="BP",
        letters={size: letter for size, letter in {1: "b", 2: "w", 4: "d", 8: "q"}.items() if size <= word.size},
    )


def aarch64(name, word):
    registers, scalars = series("X", 18) + series("X", 29, 19), [("Q", 16), ("D", 8), ("S", 4)]
    return Isa(
        name,
        word,
        registers,
        parts=[View(f"W{r[1:]}", r, 4, rest="cleared") for r in registers],
        floats=[View(f"{letter}{n}", f"Q{n}", size, rest="lost") for n in range(32) for letter, size in scalars],
        arguments=series("X", 8),
        results=series("X", 2),
        float_results=series("Q", 4),
        caller_saved=series("X", 18),
        frame_pointer="X29",
        letters={4: "w", 8: "x"},
    )


def arm32(name, word):
    """Cortex-M's float registers overlap as the others' do, but no name stands for 16 bytes of them."""
    thumb = name == "armv7m"
    floats = [
        View(f"{letter}{at // size}", f"Q{at // 16}", size, at % 16)
        for at in range(0, 128, 4)
        for letter, size in [("Q", 16), ("D", 8), ("S", 4)][thumb:]
        if at % size == 0
    ]
    return Isa(
        name,
        word,
        series("R", 13),
        parts=[],
        floats=floats,
        arguments=series("R", 4),
        results=series("R", 2),
        float_results=series("Q", 2),
        caller_saved=[*series("R", 4), "R12"],
        frame_pointer="R7" if thumb else "R11",
        letters={},
    )


def riscv(name, word):
    caller_saved = series("A", 8) + series("T", 7)
    return Isa(
        name,
        word,
        caller_saved + series("S", 12),
        parts=[],
        floats=[View(r, r, 8) for r in series("FA", 8) + series("FS", 12) + series("FT", 12)],
        arguments=series("A", 8),
        results=series("A", 2),
        float_results=series("FA", 2),
        caller_saved=caller_saved,
        frame_pointer="S0",
        letters={},
    )


ISAS = {
    isa.name: isa
    for isa in [
        x86("x86_64", spasm.i64),
        x86("i386", spasm.i32),
        aarch64("aarch64", spasm.i64),
        arm32("armv7", spasm.i32),
        arm32("armv7m", spasm.i32),
        riscv("riscv64", spasm.i64),
        riscv("riscv32", spasm.i32),
    ]
}
