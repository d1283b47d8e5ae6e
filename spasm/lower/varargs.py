"""`va_arg`. The argument registers that are left over are saved on entry, and cursors walk them and the stack."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from ..base.numbers import round_up
from ..base.types import Signature, Type, f64, void
from ..ir.abi import Convention, Passing
from ..ir.code import Label, Mem, Reg, Slot
from ..lang.values import Local, Place, Variable
from ..target.primitives import Test
from .operands import Operands, Part

SAVED_SIZE = 8  # the bytes saved of each float register: no piece of an argument is larger


class Area(NamedTuple):
    """The saved registers of one bank, which end where the slot does."""

    slot: Slot
    cursor: Reg
    step: int


class VarArgs(Part):
    overflow: Reg  # the cursor in the arguments on the stack

    def __init__(self, operands: Operands, convention: Convention, incoming: Slot) -> None:
        super().__init__(operands)
        self.convention, self.incoming = convention, incoming
        self.areas: dict[str, Area] = {}  # by bank

    def variadic_passing(self, kind: Type) -> Passing:
        scalar = self.layout.scalar(kind)
        promoted = f64 if scalar and scalar.kind == "float" else kind
        return self.target.convention(Signature(void, (("", promoted),), named=0), self.layout).params[0]

    def save_argument_registers(self) -> None:
        out, varargs = self.out, self.convention.varargs
        wanted = [
            self.variadic_passing(operands[0].type) for name, operands, _ in self.function.ops if name == "va_arg"
        ]
        if not varargs or not wanted:
            return
        banks = {piece.register.bank for passing in wanted for piece in passing.pieces if piece.register}
        for bank, registers in varargs.registers.items():
            if bank in banks:
                step = out.word if bank == "int" else SAVED_SIZE
                slot = Slot(round_up(step * len(registers), self.target.stack_align), self.target.stack_align)
                first = slot.size - step * len(registers)
                for index, register in enumerate(registers):
                    out.store(step, Mem(slot, first + step * index), register)
                self.areas[bank] = Area(slot, out.new("lea", out.word, Mem(slot, first)), step)
        self.overflow = out.new("lea", out.word, Mem(self.incoming, self.convention.stack_size))

    def va_arg(self, result: Variable | Place) -> None:
        assert result.type and self.convention.varargs
        passing = self.variadic_passing(result.type)
        size = self.out.word if passing.indirect else self.layout.size(passing.type)
        rule = self.convention.varargs.rule
        at = self.next_words(passing, size) if rule == "words" else self.next_whole(passing, size, rule == "in order")
        if passing.indirect:
            at = Mem(self.operands.load(at, self.word))
        if isinstance(result, Place):
            assert isinstance(result.base, Local)
            self.operands.locals[result.base] = home = self.operands.temporary(result.type)
            self.operands.copy_memory(
                home, at, self.layout.size(result.type), min(self.out.word, self.layout.align(result.type))
            )
        else:
            scalar, to = self.layout.scalar(passing.type), self.operands.scalar(result)
            assert scalar
            self.operands.write(
                result, self.operands.convert(self.operands.load(at, scalar), scalar, to, True), to, True
            )

    def advance(self, cursor: Reg, size: int) -> Mem:
        at = self.out.new("move", self.out.word, cursor)
        self.out.add(self.out.word, cursor, cursor, round_up(size, self.out.word))
        return Mem(at)

    def align_cursor(self, cursor: Reg, align: int) -> None:
        if align > self.out.word:
            self.out.and_(self.out.word, cursor, self.out.new("add", self.out.word, cursor, align - 1), -align)

    def area_end(self, area: Area, less: int = 0) -> Reg:
        return self.out.new("lea", self.out.word, Mem(area.slot, area.slot.size - less))

    def next_words(self, passing: Passing, size: int) -> Mem:
        assert self.convention.varargs
        # With no register left, the named arguments may end anywhere on the stack, so align that cursor itself.
        out, area = self.out, self.areas.get("int") if self.convention.varargs.registers.get("int") else None
        cursor = area.cursor if area else self.overflow
        self.align_cursor(cursor, passing.align)
        if not area:
            return self.advance(cursor, size)
        gathered = self.operands.temporary(passing.type)
        for offset in range(0, size, out.word):
            out.select(out.word, cursor, Test("eq", out.word, cursor, self.area_end(area)), self.overflow, cursor)
            if size <= out.word:
                return self.advance(cursor, size)
            self.operands.copy_memory(gathered.plus(offset), self.advance(cursor, out.word), out.word, out.word)
        return gathered

    def next_whole(self, passing: Passing, size: int, in_order: bool) -> Mem:
        out, on_stack, done = self.out, Label("on_stack"), Label("va_arg")
        needs = Counter(self.areas[piece.register.bank] for piece in passing.pieces if piece.register)
        at = out.temp(out.word)
        if needs:
            for area, count in needs.items():
                if in_order and area is self.areas.get("int"):
                    self.align_cursor(area.cursor, passing.align)
                out.branch(Test("gtu", out.word, area.cursor, self.area_end(area, count * area.step)), on_stack)
            gathered = self.operands.temporary(passing.type)
            for piece in passing.pieces:
                assert piece.register
                area = self.areas[piece.register.bank]
                source = self.advance(area.cursor, area.step)
                if piece.size == size:
                    gathered = source
                else:
                    self.operands.copy_memory(gathered.plus(piece.offset), source, piece.size, 4)
            out.lea(out.word, at, gathered)
            out.jump(done)
            out.label(on_stack)
            if in_order:  # the banks close
                for area in needs:
                    out.copy(area.cursor, self.area_end(area))
        self.align_cursor(self.overflow, passing.align)
        out.lea(out.word, at, self.advance(self.overflow, size))
        out.label(done)
        return Mem(at)
