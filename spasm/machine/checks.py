"""The ABI's rules for both sides of a call: what must be kept, and what may be trusted.

Every register starts as junk, and a stub leaves junk wherever it may. The usual case costs a few
batches of registers; they are taken apart only when one differs.
"""

from __future__ import annotations

from ..ir.code import Register, parts_of
from ..target.target import Target
from .engines.engine import SLOT, Engine
from .passing import Entry
from .values.memory import JUNK, Memory, amount

SPOILT_STACK = 256  # bytes below the stack pointer that a stub overwrites


class Breach(Exception):
    """A broken rule, and the register that shows it."""

    def __init__(self, problem: str, register: Register | None = None, mask: int = -1) -> None:
        self.problem, self.register, self.mask = problem, register, mask


class Contract:
    """The checks of one convention."""

    def __init__(self, target: Target, memory: Memory, cpu: Engine, entry: Entry) -> None:
        self.target, self.memory, self.cpu, self.entry = target, memory, cpu, entry
        self.convention = convention = entry.convention
        kept, every = convention.kept, target.general_registers
        self.kept = cpu.batch(list(kept))
        self.scratch = cpu.batch([register for register in every if register not in kept])
        self.partly_kept = [(register, size) for register, size in kept.items() if size < register.size]
        results = [piece.register for piece in convention.result.pieces]
        self.rules = [rule for rule in target.emulation.rules if rule.result is None or rule.result in results]
        self.before = self.frame = b""
        passed = (piece.register for each in (*convention.params, convention.result) for piece in each.pieces)
        self.keeps_arguments = not parts_of(kept).isdisjoint(parts_of(filter(None, passed)))

    # The checks of a call to a function under test

    def entered(self) -> None:
        """Note the callee-saved registers and the caller's frame. Without arguments in them, they never differ."""
        if self.keeps_arguments or not self.frame:
            self.before, self.frame = self.kept.read(), self._frame()

    def returned(self, stack: int) -> None:
        if (after := self.kept.read()) != self.before:
            old, new = self.kept.values(self.before), self.kept.values(after)
            masks = {register: (1 << 8 * self.convention.kept[register]) - 1 for register in old}
            if lost := [register for register, mask in masks.items() if (old[register] ^ new[register]) & mask]:
                first, names = lost[0], ", ".join(map(self._name, lost))
                change = f"{first.name} was {old[first] & masks[first]:#x}, and is {new[first] & masks[first]:#x}"
                raise Breach(f"without restoring {names}, which it must keep ({change})", first, masks[first])
        if off := self.cpu.get(self.target.sp) - stack - self.convention.popped:
            side = "high" if off > 0 else "low"
            raise Breach(f"with the stack pointer ({self.target.sp.name}) {amount(abs(off))} too {side}")
        if self._frame() != self.frame:
            reach = max(n for n, (a, b) in enumerate(zip(self._frame(), self.frame, strict=True), 1) if a != b)
            raise Breach(f"after a write reaching {amount(reach)} into the caller's frame")
        for register, mask, value, breach, _ in self.rules:
            if self.cpu.get(register) & mask != value:
                raise Breach(f"with {breach}", register, mask)

    def _frame(self) -> bytes:
        return self.memory.stack.data[self.memory.frame - self.memory.stack.address :]

    def _name(self, register: Register) -> str:
        """A register's name, with the others that a programmer may know it by."""
        views = self.target.registers.items()
        size, whole = self.convention.kept[register], register.size
        others = [name.lower() for name, view in views if view.register is register and view.size in (size, whole)]
        others = [name for name in others if name not in register.name]
        return f"{register.name} ({', '.join(others)})" if others else register.name

    # The checks of a call to a stub

    def called(self, stack: int) -> None:
        align = self.target.stack_align
        if stack % align:
            raise Breach(f"with the stack misaligned: it is {amount(stack % align)} above a multiple of {align}")
        for register, mask, value, breach, result in self.rules:
            if result is None and self.cpu.get(register) & mask != value:
                raise Breach(f"with {breach}")

    def spoil(self, stack: int) -> None:
        """Clobber all that a callee may: the scratch registers, and the stack below the stack pointer."""
        self.scratch.write(JUNK[len(JUNK) // 2 :][: SLOT * len(self.scratch.registers)])
        for register, size in self.partly_kept:
            junk = int.from_bytes(JUNK[size : register.size], "little")
            self.cpu.set(register, junk << 8 * size | self.cpu.get(register, size))
        if self.memory.stack.address + SPOILT_STACK <= stack <= self.memory.frame:
            self.memory.write(stack - SPOILT_STACK, JUNK[:SPOILT_STACK])
