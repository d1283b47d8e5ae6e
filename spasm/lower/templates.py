"""Native statements of one shape are spelled and analysed once, and then filled in from a template.

A shape is all that a backend can see of a statement, except which variables it has and the exact value of a literal
at its end. It does hold which operands are the same variable, and that literal's class. This spares no instruction
its encoding, where it is checked in full.

This is one of nine caches that a statement passes, where a backend's encoder searches a table of forms:

    cache                        key                                   holds
    lang.native._checked         a mnemonic                            that it is well formed
    Natives.plain_variables      a variable and its view               the operand that a backend is given
    Natives.templates            a shape                               a Template; a hit skips the next four
    native._trial_homes          each operand's choices                the two trial assignments
    the backend's known_effects  a text, less literal and offset       its Effects
    the encoder's known          a text                                all its encodings
    the encoder's likely         a mnemonic and kinds of operands      the forms worth trying
    the encoder's chosen         a text                                its bytes
    the encoder's models         a text, with its literal's class      bytes to patch another literal into
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

from ..base.source import Where
from ..ir.code import Ins, Reg, View
from ..target.native import Argument, Effects, InMemory, InRegister, InstructionSet


class StatementKey(NamedTuple):
    shape: tuple[Hashable, ...]
    regs: list[Reg]  # the statement's virtual registers, which the shape only numbers
    literal: str  # the last operand, if the shape has only its class


def key_of(mnemonic: str, parts: Sequence[str | Argument], listed: bool, native: InstructionSet) -> StatementKey | None:
    """None for a statement that names a block, a symbol or the frame, as its spelling holds more than text."""
    shape: list[Hashable] = [mnemonic, listed]
    regs: list[Reg] = []
    for x in parts:
        if type(x) is str or type(x) is int:
            shape.append(x)
        elif type(x) is InRegister:
            shape.append((_described(x.reg, regs), x[1:]))
        elif type(x) is InMemory and isinstance(x.mem.base, Reg):
            mem, index = x.mem, x.mem.index and _described(x.mem.index, regs)
            shape.append((_described(x.mem.base, regs), index, mem.scale, mem.offset, x.size))
        else:
            return None
    last = shape[-1]
    alone = len(parts) == 1 or shape[-2] == ", "
    if type(last) is int and alone and (kind := native.literal_class(mnemonic, last)) is not None:
        shape[-1] = (kind,)
        return StatementKey(tuple(shape), regs, str(last))
    return StatementKey(tuple(shape), regs, "")


def _described(reg: Reg, regs: list[Reg]) -> Hashable:
    if not reg.virtual:
        return reg
    if reg not in regs:
        regs.append(reg)
    return regs.index(reg), reg.bank, reg.size, reg.choices


class Template:
    """An instruction with numbers in place of its registers: the key's come first, then the machine registers."""

    def __init__(self, ins: Ins, key: StatementKey, effects: Effects, mentioned: frozenset[View]) -> None:
        assert ins.text.endswith(key.literal)
        self.text = ins.text.removesuffix(key.literal).replace("{", "{{").replace("}", "}}")
        for number, reg in enumerate(key.regs):
            self.text = self.text.replace("{{" + reg.key + "[", "{{" + f"{{{number}.key}}[")
        self.fixed = [reg for reg in (*ins.defs, *ins.uses) if not reg.virtual]
        regs = key.regs + self.fixed
        self.defs, self.uses, self.merges = ([*map(regs.index, some)] for some in (ins.defs, ins.uses, ins.merges))
        self.effects, self.mentioned = effects, mentioned

    def filled(self, key: StatementKey, where: Where) -> Ins:
        reg = (key.regs + self.fixed).__getitem__
        text = self.text.format(*key.regs) + key.literal
        ins = Ins(text, tuple(map(reg, self.defs)), tuple(map(reg, self.uses)), where)
        if self.merges:
            ins.merges = tuple(map(reg, self.merges))
        return ins
