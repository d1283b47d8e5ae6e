"""The engine that runs code on this computer's own CPU, in a child process that shares the machine's memory.

The gates and the address that a call returns to are not executable there. So a stub, a return and
a crash all arrive in the same way: as a signal, with the registers saved where we can change them.
"""

from __future__ import annotations

import mmap
import signal
import time
import weakref
from collections.abc import Callable, Sequence

from ...base.numbers import wrap
from ...ir.code import Register
from ...target.emulation import Host
from ...target.target import Target
from ..host.calls import address_of
from ..host.load import RIGHTS
from ..values.memory import Memory, Region
from .child import HANDLER_STACK_SIZE, INTERRUPT, Child, Gone, Signal
from .engine import Batch, Stop
from .guards import Guards, Protection

LEAST_SECONDS = 1.0
INSTRUCTIONS_A_SECOND = 10_000_000  # far fewer than any CPU runs, so that a busy computer raises no false alarm
SI_KERNEL = 0x80  # the code of a signal that has no address
CAUSES: dict[int, str] = {
    signal.SIGILL: "a trap, or an instruction that this CPU lacks",
    signal.SIGFPE: "a division by zero or out of range, or an unmasked floating-point exception",
    signal.SIGTRAP: "a breakpoint",
}
REFUSED = "a protection fault (a misaligned vector, an address that is not canonical, or a privileged instruction)"


class RealCpu:
    def __init__(
        self, target: Target, host: type[Host], memory: Memory, gates: Region, on_gate: Callable[[int], int]
    ) -> None:
        """`on_gate` is a method of our owner. It is held weakly, so that the child ends as soon as the owner does."""
        self.host = host
        self.target, self.memory, self.gates, self.on_gate = target, memory, gates, weakref.WeakMethod(on_gate)
        self.pc, self.stack = self.host.pc, mmap.mmap(-1, HANDLER_STACK_SIZE)
        self._start()

    def _start(self) -> None:
        self.child = Child(self.target.name, self.stack, self.memory.regions)
        self.guards, self.opened = Guards(self.memory), False
        self.context = self.child.first.context
        self.saved = self.host(self.context)
        self.saved.clear()
        self.fresh = self.stack[self.context - address_of(self.stack) :]

    def get(self, register: Register, size: int = 0) -> int:
        return wrap(self.saved.get(register.name), 8 * (size or register.size), False)

    def set(self, register: Register, value: int, size: int = 0) -> None:
        self.saved.set(register.name, value)

    def batch(self, registers: Sequence[Register]) -> Batch:
        return Batch(self, registers)

    def reset(self) -> None:
        if self.child.usable and self.context == self.child.first.context:
            self.stack[-len(self.fresh) :] = self.fresh
        else:
            self.child.end()
            self._start()

    def run(self, start: int, end: int, budget: int) -> None:
        on_gate, pc = self.on_gate(), start
        assert on_gate
        left = limit = LEAST_SECONDS + budget / INSTRUCTIONS_A_SECOND
        protections = self._open(end) + self.guards.update(afresh=True)
        while True:
            self.saved.set(self.pc, pc)
            began = time.monotonic()
            stopped = self._resume(protections, left)
            left -= time.monotonic() - began
            pc = self.saved.get(self.pc)
            if pc == end:
                break
            if stopped.number == INTERRUPT or not self.child.end.alive:
                cause = f"the budget ran out, which on this CPU is {limit:.3g} s (if the loop does end, raise budget=)"
                raise Stop(cause, pc)
            if not self.gates.address <= pc < self.gates.end:
                raise self._explain(stopped, pc)
            pc = on_gate(pc)
            protections = self.guards.update()  # a stub may have made buffers
        if (address := self.guards.breach()) is not None:
            raise Stop("write", end, address)

    def _open(self, end: int) -> list[Protection]:
        """The protections that give a new child's regions their rights. A child needs them only once."""
        if self.opened:
            return []
        self.opened = True
        return [
            (region.address, len(region.data), sum(RIGHTS[flag] for flag in region.flags))
            for region in self.memory.regions
            if region is not self.gates and region is not self.memory.arguments
            if not region.address <= end < region.end
        ]

    def _resume(self, protections: list[Protection], seconds: float) -> Signal:
        try:
            stopped = self.child.resume(protections, seconds)
        except Gone:
            raise Stop("the code ended its process, or stopped it from answering", 0) from None
        if stopped.context != self.context:  # the kernel saves more once the code has used more
            self.context, self.saved = stopped.context, self.host(stopped.context)
        return stopped

    def _explain(self, stopped: Signal, pc: int) -> Stop:
        if stopped.number in CAUSES:
            return Stop(CAUSES[stopped.number], pc - self.saved.overshoot(stopped.number))
        if stopped.code == SI_KERNEL or stopped.number != signal.SIGSEGV:
            return Stop(REFUSED, pc)
        cause = "write" if self.saved.wrote() else "jump" if stopped.address == pc else "read"
        return Stop(cause, pc, stopped.address)  # the CPU does not tell the size
