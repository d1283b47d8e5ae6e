"""Native statements of one shape are spelled and analysed once.

A shape is all that a backend can see of a statement, except which variables it has and the exact value of a literal
at its end. It does hold which operands are the same variable, and that literal's class. This spares no instruction
its encoding, where it is checked in full.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

from ..base.source import Where
from ..ir.code import Ins, Reg, Register, Regs
from ..target.native import Argument, Effects, InMemory, InRegister, InstructionSet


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
    alone = len(parts) == 1 or key[-2] == ", "
    if type(last) is int and alone and (kind := native.literal_class(mnemonic, last)) is not None:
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
    """An instruction with numbers in place of its registers: the shape's come first, then the machine registers."""

    def __init__(self, ins: Ins, shape: Shape, effects: Effects, mentioned: frozenset[Register]) -> None:
        assert ins.text.endswith(shape.literal)
        self.text = ins.text.removesuffix(shape.literal).replace("{", "{{").replace("}", "}}")
        for number, reg in enumerate(shape.regs):
            self.text = self.text.replace("{{" + reg.key + "[", "{{" + f"{{{number}.key}}[")
        self.fixed = [reg for reg in (*ins.defs, *ins.uses) if not reg.virtual]
        regs = shape.regs + self.fixed
        self.defs, self.uses, self.merges = ([*map(regs.index, some)] for some in (ins.defs, ins.uses, ins.merges))
        self.effects, self.mentioned = effects, mentioned
        self.last: tuple[list[Reg], str, Regs, Regs, Regs] | None = None

    def filled(self, shape: Shape, where: Where) -> Ins:
        last = self.last
        if last is None or last[0] != shape.regs:  # an unrolled loop gives it the same registers again and again
            reg = (shape.regs + self.fixed).__getitem__
            defs, uses = tuple(map(reg, self.defs)), tuple(map(reg, self.uses))
            merges = tuple(map(reg, self.merges)) if self.merges else ()
            last = self.last = shape.regs, self.text.format(*shape.regs), defs, uses, merges
        ins = Ins(last[1] + shape.literal, last[2], last[3], where)
        ins.merges = last[4]
        return ins
