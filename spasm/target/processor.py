"""The facts of a CPU and its ABI: all that a selector or a framer may know of the target that it serves."""

from __future__ import annotations

from ..ir.code import NO_FACTS, Facts, Register, View


class Processor:
    name: str
    cpu: str
    bits: int

    registers: dict[str, View]  # by each name that a script may use, in upper case
    banks: dict[str, tuple[Register, ...]]  # what may be allocated, in order of preference
    sp: Register
    frame_pointer: Register
    zero: Register | None = None  # the register that always reads as zero
    link: Register | None = None  # takes the return address; without one, a call pushes that address
    callee_saved: dict[Register, int]  # the registers that a C function preserves, and how many low bytes of each
    call_scratch: tuple[Register, ...] = ()  # what any call may overwrite, as a linker's veneer does
    scratch: tuple[Register, ...] = ()  # one of these is set aside when a frame or a jump is too big to reach

    stack_align: int = 16
    code_align: int
    float_sizes: tuple[int, ...] = (4, 8)  # the sizes of the floats that the CPU computes with
    unaligned: tuple[str, ...] = ("int", "float")  # the banks that can load and store at any address
    extends_by_sign = False  # whether 32-bit results fill the rest of a 64-bit register with their sign
    handlers_are_functions = False  # whether the CPU calls an interrupt's handler as C would

    def facts(self, text: str) -> Facts:
        """Of an instruction that a selector or a framer wrote, with its holes filled or not."""
        return NO_FACTS

    @property
    def word(self) -> int:
        return self.bits // 8

    @property
    def pushed(self) -> int:
        """The bytes that a call puts on the stack."""
        return 0 if self.link else self.word
