"""Keeps the values of the machine registers that a script names, where an operation needs those registers itself."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from ..ir.code import EXITS, Ins, Reg, Register, Regs, parts_of
from ..ir.graph import reach, reverse, successors
from ..lang.values import Variable
from .operands import Part


class NamedRegisters(Part):
    def lower(self, handler: Callable[..., None], arguments: tuple[Any, ...]) -> None:
        """Lower an operation. If it needs a register that the script names, do it again with that one set aside."""
        out, operands = self.out, self.operands
        start, extensions = len(out.code), len(operands.extensions)
        out.borrowed.clear()
        operands.written.clear()
        handler(*arguments)
        borrowed, changed = self.overlapping(out.borrowed), self.overlapping(_changed(out.code[start:]))
        if borrowed or not operands.written.issuperset(changed):
            del out.code[start:], operands.extensions[extensions:]
            with self.promising(changed), self.setting_aside(borrowed):
                handler(*arguments)

    def find_outliving(self, code: list[Ins], opaque: Collection[Ins]) -> None:
        """Note what is needed after each call. The `opaque` instructions and native exits may read any named register.

        Those count only if the function can spill, since a register that they will not read is not worth an error.
        """
        function, calls = self.function, {index for index, ins in enumerate(code) if ins.is_call}
        if not any(code[index].native or function.in_registers for index in calls):
            return
        edges = successors(code)
        backwards = reverse(edges)
        can_spill = function.may_spill and all(ins.grows is not None for ins in code)

        def calls_before(readers: list[int], writers: set[int]) -> set[int]:
            return calls & reach(backwards, {at for reader in readers for at in backwards[reader]} - writers, writers)

        def mentions(regs: Regs, parts: Iterable[Reg]) -> bool:
            return any(part in parts for reg in regs for part in (reg.parts if isinstance(reg, Register) else (reg,)))

        exits = [index for index, ins in enumerate(code) if ins.flow in EXITS]
        blind = [i for i, ins in enumerate(code) if ins in opaque or (ins.native and ins.flow in EXITS)]
        params = {x.view.register for x in function.params if isinstance(x, Variable) and x.view}
        for register in function.registers:
            readers = [index for index, ins in enumerate(code) if mentions(ins.uses, register.parts)]
            readers += (blind if can_spill else []) + (exits if register in params else [])
            writers = {index for index, ins in enumerate(code) if register in ins.defs and not ins.optional} - calls
            function.outliving |= {(code[index].where, register) for index in calls_before(readers, writers)}
        for variable, claim in self.operands.claims.items():
            assert variable.view
            claimed = [index for index, ins in enumerate(code) if claim in ins.defs]
            living = calls_before([index for index, ins in enumerate(code) if claim in ins.uses], set(claimed))
            parts = variable.view.register.parts
            writers = {i for i, ins in enumerate(code) if mentions(ins.defs, parts) and not ins.optional} - calls
            # Where it may have no value yet, it can only be there for a native call's result.
            empty = {index for index in reach(edges, claimed[:1], writers) & calls if code[index].native}
            function.outliving |= {(code[index].where, variable) for index in living - empty}

    def overlapping(self, registers: Iterable[Register]) -> list[Register]:
        """The named registers that share a part with one of these, or with another that does."""
        found = set(registers)
        for _ in range(2):
            parts = parts_of(found)
            found = {named for named in self.function.registers if not parts.isdisjoint(named.parts)}
        in_banks = [register for register in found - {self.target.sp} if register.bank in self.out.choices]
        return sorted(in_banks, key=lambda register: (register.number, -register.size))

    @contextmanager
    def setting_aside(self, registers: list[Register]) -> Iterator[None]:
        """Inside, each of these has a stand-in that the script's reads and writes go to."""
        out, operands = self.out, self.operands
        operands.stand_ins = {register: operands.stand_in(register) for register in registers}
        for register, stand_in in operands.stand_ins.items():
            out.copy(stand_in, register).optional = True
        yield
        # Those that the script wrote come last, since they may lie inside the others.
        for register in sorted(operands.stand_ins, key=operands.written.__contains__):
            out.copy(register, operands.stand_ins[register]).optional = True
        operands.stand_ins = {}

    @contextmanager
    def promising(self, registers: list[Register]) -> Iterator[None]:
        """Tell the checker that these keep their values across what is inside, but for what the script writes."""
        before = self.out.emit("")
        yield
        written = parts_of(self.operands.written)
        kept = tuple(part for part in sorted(parts_of(registers) - written, key=lambda part: part.number))
        names = tuple(Reg(part.name, part.bank, self.function.width(part), ()) for part in kept)
        before.meaning, self.out.emit("").meaning = (names, kept, True), (kept, names, True)


def _changed(code: list[Ins]) -> list[Register]:
    changed = [reg for ins in code for reg in (*ins.defs, *ins.clobbers, *(reg for reg, _ in ins.partly_kept))]
    return [reg for reg in changed if isinstance(reg, Register)]
