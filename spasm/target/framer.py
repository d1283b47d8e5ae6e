"""What a backend provides to make and unmake a stack frame. `passes.frame` lays the frame out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from ..ir.code import OutOfReach, Register
from .processor import Processor

PAGE = 4096  # the smallest guard that a stack may have


class Step(NamedTuple):
    """A part of the prologue, and what undoes it in the epilogue. Each takes effect at its last instruction."""

    do: Sequence[str]
    undo: Sequence[str]
    grows: int = 0
    saves: Sequence[tuple[Register, int]] = ()  # at these offsets from the new stack pointer


class Framer(ABC):
    """A backend's part. `saved` holds the registers to preserve, with the bytes of each."""

    probe_step = PAGE  # how far `grow` can go with one instruction, up to a page
    record_offset = 0  # how far above the stack pointer `record` points the frame pointer
    keeps_flags = False  # whether native instructions may pass the flags through the prologue or the epilogue

    def __init__(self, target: Processor, saved: dict[Register, int], scratch: Register | None, chained: bool) -> None:
        """If `chained`, the frame starts with a record of the caller's frame pointer and return address."""
        self.target, self.spare, self.chained = target, scratch, chained
        in_record = (target.frame_pointer, target.link) if chained else ()
        self.saved = {register: size for register, size in saved.items() if register not in in_record}

    @property
    def scratch(self) -> Register:
        if self.spare is None:
            raise OutOfReach
        return self.spare

    def start(self) -> list[Step]:
        return self.record() if self.chained else []

    def top_size(self) -> int:
        return self.target.pushed + sum(step.grows for step in self.start() + self.pushes())

    def steps(self, body: int) -> list[Step]:
        return self.start() + self.pushes() + self.grow(body)

    @abstractmethod
    def record(self) -> list[Step]:
        """Save the frame pointer and the return address, and point the frame pointer at them."""

    @abstractmethod
    def probe(self) -> str:
        """Touch the memory at the stack pointer, and change no register."""

    @abstractmethod
    def probe_loop(self, size: int) -> tuple[list[str], list[str]]:
        """What puts the stack pointer less `size` in the scratch register, and what jumps to `REF` until they meet."""

    @abstractmethod
    def pushes(self) -> list[Step]:
        """Save the registers."""

    @abstractmethod
    def grow(self, size: int) -> list[Step]:
        """Move the stack pointer down."""

    @abstractmethod
    def access(self, text: str, offset: int, size: int) -> list[str]:
        """Fill an instruction's `SLOT` with this offset from the stack pointer."""
