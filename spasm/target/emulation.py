"""What a backend must provide for its code to be run: by unicorn, or by this computer's own CPU."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

from ..ir.code import Register
from ..ir.relocation import Relocation


class Rule(NamedTuple):
    """State that the ABI fixes at every call and return: `register & mask == value`, once the result is taken."""

    register: Register
    mask: int
    value: int
    breach: str  # the words for a broken rule, which follow "returned with"
    result: Register | None = None  # if given, the rule holds only at the return of a result in this register


class Emulation(NamedTuple):
    """How unicorn runs a target. Its constants are given by name, so that a build need not import it."""

    arch: str  # UC_ARCH_...
    modes: tuple[str, ...]  # UC_MODE_...
    constants: str  # the module that numbers the registers, as "unicorn.name_const"
    prefix: str  # a register's constant is this, and then its name in upper case
    pc: str
    prepare: Callable[[Any], None] | None = None  # sets up each new `Uc`
    # By name, the registers that unicorn does not hold as plain bits: read(uc, size), and write(uc, size, bits).
    special: dict[str, tuple[Callable[[Any, int], int], Callable[[Any, int, int], None]]] | None = None
    model: str | None = None  # UC_CPU_..., for `ctl_set_cpu_model`, which must be the first call on a new `Uc`
    settle: Callable[[Any], None] | None = None  # mends what a pause in a load or a store has done to the CPU
    # Given code and its address, the text and size of the first instruction:
    describe: Callable[[bytes, int], tuple[str, int]] = lambda code, address: (code[:1].hex(), 1)
    # Given code and its address, the address and mnemonic of each instruction that unicorn lacks or gets wrong:
    distrusted: Callable[[bytes, int], list[tuple[int, str]]] = lambda code, address: []
    # Given code and its address, the addresses of the instructions that the first makes conditional.
    # unicorn does not report such an instruction when its condition fails.
    governed: Callable[[bytes, int], list[int]] | None = None
    variants: tuple[str, ...] = ("generic",)  # how the names of an IFUNC's plainest choices end, best first
    abi_of: Callable[[bytes], str | None] = lambda elf: None  # the ABI that an ELF file says it follows
    # Whether an ELF file is for this target, where several targets share a machine number:
    accepts_file: Callable[[bytes], bool] = lambda elf: True
    rules: tuple[Rule, ...] = ()
    promoted: int = 0  # bytes to which compilers extend a narrow argument and rely on it, though the ABI is silent
    hints: tuple[bytes, ...] = ()  # instructions that may do nothing, and that unicorn would stop at
    code_bit: int = 0  # set in every address that is jumped to, and so in a function's symbol


def disassembled(decoder: Any, code: bytes, address: int) -> str:
    """The first instruction's text, by a capstone decoder, or "" if it knows none."""
    found = list(decoder.disasm_lite(bytes(code), address, 1))
    return f"{found[0][2]} {found[0][3]}".strip() if found else ""


class Host(ABC):
    """What running on this computer's own CPU needs. An instance is the registers that a signal has saved."""

    pc: str
    calls: tuple[Relocation, ...]  # the relocations of calls, which may be sent through a `far_jump`
    slots: dict[str, tuple[int, int]]  # by name, each register's address and size

    @abstractmethod
    def __init__(self, context: int) -> None:
        """`context` is the address of the handler's ucontext_t."""

    def get(self, name: str) -> int:
        import ctypes

        return int.from_bytes(ctypes.string_at(*self.slots[name]), "little")

    def set(self, name: str, value: int) -> None:
        import ctypes

        address, size = self.slots[name]
        ctypes.memmove(address, (value % (1 << 8 * size)).to_bytes(size, "little"), size)

    @abstractmethod
    def clear(self) -> None:
        """Make the registers as a new program would find them."""

    @abstractmethod
    def wrote(self) -> bool:
        """Whether the access that faulted was a write."""

    @abstractmethod
    def overshoot(self, number: int) -> int:
        """How far past its instruction this signal is reported."""

    @staticmethod
    @abstractmethod
    def far_jump(address: int) -> bytes:
        """Code that jumps to any address, and changes no argument."""
