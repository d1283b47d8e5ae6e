"""What `Machine` needs of whatever runs the code. An engine knows registers and addresses, and nothing of types."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Protocol, runtime_checkable

from ...ir.code import Register
from ..values.memory import Region, Span

SLOT = 16  # bytes for each register of a batch


class Stop(Exception):
    """The code did not return, or broke a rule. For a bad access, `cause` is "read", "write" or "jump"."""

    def __init__(self, cause: str, pc: int, address: int | None = None, size: int = 0) -> None:
        self.cause, self.pc, self.address, self.size = cause, pc, address, size


class Engine(Protocol):
    """It is made as `Engine(target, memory, gates, on_gate)`, once all of `memory` is mapped.

    Code that reaches an address in the region `gates` calls `on_gate` with it, which says where to go on.
    It holds the target's general registers, `sp` and `link`, those of its conventions, and those of its `rules`.
    """

    def get(self, register: Register, size: int = 0) -> int:
        """The low `size` bytes of a register, or all of it. After a `Stop`, as they were then."""

    def set(self, register: Register, value: int, size: int = 0) -> None:
        """Replace all of a register. `size` is that of the float in it, where that changes how it is held."""

    def batch(self, registers: Sequence[Register]) -> Batch:
        """A way to read and write these registers together. It may leave out those that the engine lacks."""

    def reset(self) -> None:
        """Forget the registers of the last call, and any exception that it left pending."""

    def run(self, start: int, end: int, budget: int) -> None:
        """Run to `end`, or raise: a `Stop`, or whatever `on_gate` raised."""


@runtime_checkable
class Observable(Engine, Protocol):
    """An engine that can report each instruction and each access. Traces, coverage and devices need one."""

    def observed(
        self, span: Span, on_step: Callable[[int], None], on_access: Callable[[str, int, int], None] | None = None
    ) -> AbstractContextManager[None]:
        """While this is entered, report each instruction in `span` before it runs, and each access."""

    def map(self, region: Region) -> None:
        """Take in a region that was mapped after the engine was made."""

    def intercept(self, span: Span, on_access: Callable[[str, int, int, int], bool]) -> None:
        """Before each access that starts in `span`, give its kind, address, size and value. False refuses it."""


class Batch:
    """Registers that are read or written together, as `SLOT` bytes each. An engine may have a faster kind."""

    def __init__(self, cpu: Engine, registers: Sequence[Register]) -> None:
        self.cpu, self.registers = cpu, registers

    def read(self) -> bytes:
        return b"".join(self.cpu.get(register).to_bytes(SLOT, "little") for register in self.registers)

    def write(self, data: bytes) -> None:
        for register, value in self.values(data).items():
            self.cpu.set(register, value)

    def values(self, data: bytes) -> dict[Register, int]:
        return {
            register: int.from_bytes(data[SLOT * n : SLOT * n + min(register.size, SLOT)], "little")
            for n, register in enumerate(self.registers)
        }

    def changes(self, old: bytes, new: bytes) -> list[tuple[Register, int]]:
        spans = ((register, slice(SLOT * n, SLOT * n + SLOT)) for n, register in enumerate(self.registers))
        return [(register, int.from_bytes(new[span], "little")) for register, span in spans if old[span] != new[span]]
