"""Native statements of one shape are spelled and analysed once.

A shape is all that a backend can see of a statement, except which variables it has and the exact value of a literal
at its end. It does hold which operands are the same variable, and that literal's class. This spares no instruction
its encoding, where it is checked in full.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

from ...ir import Reg, Register
from ...native import Argument, Effects, InMemory, InRegister, InstructionSet


class Analysis(NamedTuple):
    """A statement's text, and the registers that it reads and writes."""

    text: str
    defs: tuple[Reg, ...]
    uses: tuple[Reg, ...]
    merges: tuple[Reg, ...]
    effects: Effects
    mentioned: frozenset[Register]  # by name, in the text


class Shape(NamedTuple):
    key: tuple[Hashable, ...]
    regs: list[Reg]  # the virtual ones, which the key only numbers
    literal: str  # the last operand, if the key has only its class


def shape_of(mnemonic: str, parts: Sequence[str | Argument], listed: bool, native: InstructionSet) -> Shape | None:
    """None for a statement that names a block, a symbol or the frame, as its spelling holds more than text."""
    key: list[Hashable] = [mnemonic, listed]
    regs: list[Reg] = []
    for x in parts:
        if type(x) is str or type(x) is int:
            key.append(x)
        elif type(x) is InRegister:
            key.append((_described(x.reg, regs), x[1:]))
        elif type(x) is InMemory and isinstance(x.mem.base, Reg):
            mem, index = x.mem, x.mem.index and _described(x.mem.index, regs)
            key.append((_described(x.mem.base, regs), index, mem.scale, mem.offset, x.size))
        else:
            return None
    last = key[-1]
    if type(last) is int and (len(parts) == 1 or key[-2] == ", ") and (kind := native.literal_class(last)) is not None:
        key[-1] = (kind,)
        return Shape(tuple(key), regs, str(last))
    return Shape(tuple(key), regs, "")


def _described(reg: Reg, regs: list[Reg]) -> Hashable:
    if not reg.virtual:
        return reg
    if reg not in regs:
        regs.append(reg)
    return regs.index(reg), reg.bank, reg.size, reg.choices


class Template:
    """An `Analysis` with numbers in place of its virtual registers."""

    def __init__(self, analysis: Analysis, shape: Shape) -> None:
        def numbered(regs: Iterable[Reg]) -> list[int | Reg]:
            return [shape.regs.index(reg) if reg.virtual else reg for reg in regs]

        assert analysis.text.endswith(shape.literal)
        self.text = analysis.text.removesuffix(shape.literal).replace("{", "{{").replace("}", "}}")
        for number, reg in enumerate(shape.regs):
            self.text = self.text.replace(f"{{{{{reg.key}[", f"{{{{{{{number}.key}}[")
        self.defs, self.uses, self.merges = map(numbered, (analysis.defs, analysis.uses, analysis.merges))
        self.effects, self.mentioned = analysis.effects, analysis.mentioned

    def filled(self, shape: Shape) -> Analysis:
        regs = shape.regs
        return Analysis(
            self.text.format(*regs) + shape.literal,
            _chosen(self.defs, regs),
            _chosen(self.uses, regs),
            _chosen(self.merges, regs) if self.merges else (),
            self.effects,
            self.mentioned,
        )


def _chosen(numbered: list[int | Reg], regs: list[Reg]) -> tuple[Reg, ...]:
    return tuple([regs[x] if isinstance(x, int) else x for x in numbered])
