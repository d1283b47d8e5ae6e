"""What a backend must provide. docs/architecture.md walks through it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from .abi import Convention, Passing, Piece
from .errors import Error
from .ir import REF, Ins, Register, View, parts_of
from .lang.layout import DataModel, Layout, parts
from .lang.types import Signature, is_const
from .objfile.model import Object, Section
from .objfile.relocation import Relocation

if TYPE_CHECKING:
    from .native import InstructionSet
    from .passes.atomics import Atomics
    from .passes.frame import Framer
    from .passes.select import Selector


class ElfFormat(NamedTuple):
    machine: int
    flags: int = 0
    attributes: tuple[str, int, bytes] | None = None  # the name, type and contents of that section
    code_marker: str | None = None  # the mapping symbol that starts a section of code
    data_marker: str | None = None  # and of data
    implicit_addends: bool = False  # REL sections, whose addends are in the bytes that they patch
    linked_flags: int = 0  # added to `flags` in an executable


class Rule(NamedTuple):
    """State that the ABI fixes at every call and return: `register & mask == value`, once the result is taken."""

    register: Register
    mask: int
    value: int
    breach: str  # follows "returned with"
    result: Register | None = None  # it holds only at the return of a result in this register


def attributes_section(name: str, vendor: str, tags: bytes) -> tuple[str, int, bytes]:
    """For `ElfFormat.attributes`: one vendor's tags, which hold for the whole file."""
    part = vendor.encode() + b"\0\x01" + (5 + len(tags)).to_bytes(4, "little") + tags
    return name, 0x70000003, b"A" + (4 + len(part)).to_bytes(4, "little") + part


class Emulation(NamedTuple):
    """How unicorn runs a target. Its constants are given by name, so that a build need not import it."""

    arch: str  # UC_ARCH_...
    modes: tuple[str, ...]  # UC_MODE_...
    constants: str  # the module that numbers the registers, as "unicorn.name_const"
    prefix: str  # before a register's name in upper case, in that module
    pc: str
    prepare: Callable[[Any], None] | None = None  # is given each new `Uc`
    # By name, the registers that it does not hold as plain bits: read(uc, size), and write(uc, size, bits).
    special: dict[str, tuple[Callable[[Any, int], int], Callable[[Any, int, int], None]]] | None = None
    model: str | None = None  # UC_CPU_..., for `ctl_set_cpu_model`, which must be the first call on a new `Uc`
    settle: Callable[[Any], None] | None = None  # mends what a pause in a load or a store has done to the CPU
    # Both take code and its address. The text and size of its first instruction:
    describe: Callable[[bytes, int], tuple[str, int]] = lambda code, address: (code[:1].hex(), 1)
    # The address and mnemonic of each instruction that unicorn lacks or gets wrong:
    distrusted: Callable[[bytes, int], list[tuple[int, str]]] = lambda code, address: []
    # The addresses of the instructions that the first makes conditional, where unicorn is silent if they do nothing:
    governed: Callable[[bytes, int], list[int]] | None = None
    variants: tuple[str, ...] = ("generic",)  # how the names of an IFUNC's plainest choices end, best first
    abi_of: Callable[[bytes], str | None] = lambda elf: None  # the ABI that an ELF file says it follows
    suits: Callable[[bytes], bool] = lambda elf: True  # whether a file is for it, where targets share an ELF machine
    rules: tuple[Rule, ...] = ()
    promoted: int = 0  # bytes to which compilers extend a narrow argument and rely on it, though the ABI is silent
    hints: tuple[bytes, ...] = ()  # instructions that may do nothing, and that unicorn would stop at
    code_bit: int = 0  # set in every address that is jumped to, and so in a function's symbol


class Host(ABC):
    """What running on this computer's own CPU needs. An instance is the registers that a signal has saved."""

    pc: str
    calls: tuple[Relocation, ...]  # those that may be sent through a `far_jump`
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
        """Make them as a new program would find them."""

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


class Syntax(NamedTuple):
    """What GNU as and clang must be told to read a target's instructions."""

    preamble: tuple[str, ...] = ()
    enter: tuple[str, ...] = ()  # before instructions, and
    leave: tuple[str, ...] = ()  # before anything else
    reserved: str = ""  # if set, an operand cannot name a symbol that matches it, is a register's, or needs quotes
    understood: Callable[[str], bool] = bool  # whether both will take an instruction's text
    unit: tuple[str, int] = (".byte", 1)  # the directive that gives an instruction's bytes, and how many at a time


class LandingPads(NamedTuple):
    call: str
    jump: str
    property: int  # in the GNU note, and
    value: int  # the bits that it sets


class Form(NamedTuple):
    """One encoding of an instruction that names an address. `at` is where the relocation applies."""

    code: bytes
    relocation: Relocation
    at: int = 0
    bias: int = 0  # added to the addend
    text: str | None = None  # where it is spelt differently
    more: tuple[tuple[Relocation, int, int], ...] = ()  # further relocations of the symbol, each with `at` and `bias`


class Target(ABC):
    """One instruction set, with one choice of CPU and ABI."""

    name: str
    family: str
    bits: int
    cpu: str
    abi: str

    clang_flags: tuple[str, ...]  # that make clang read a header for it
    gnu_triples: tuple[str, ...]  # under which its system headers may be installed

    model: DataModel
    registers: dict[str, View]  # by each name that a script may use, in upper case
    banks: dict[str, tuple[Register, ...]]  # what may be allocated, in order of preference
    sp: Register
    frame_pointer: Register
    zero: Register | None = None
    link: Register | None = None  # takes the return address; without it a call pushes that
    return_column = 0  # and this is then DWARF's number for it
    callee_saved: dict[Register, int]  # and how many low bytes of each
    stack_align: int = 16
    float_sizes: tuple[int, ...] = (4, 8)  # what the CPU computes with
    unaligned: tuple[str, ...] = ("int", "float")  # the banks that can load and store at any address
    extends_by_sign = False  # whether 32-bit results fill the rest of a 64-bit register with their sign
    call_scratch: tuple[Register, ...] = ()  # what a linker's veneer may overwrite
    scratch: tuple[Register, ...] = ()  # one of these is set aside when a frame or a jump is too big to reach

    selector: type[Selector]
    framer: type[Framer]
    atomics: type[Atomics]
    landing_pads: LandingPads | None = None

    elf: ElfFormat
    relocations: dict[int, Relocation]
    pointer_relocation: Relocation  # an absolute word
    offset_relocation: Relocation  # 32 bits, relative to their own address
    code_align: int
    fetch_block = 0  # where it is not 0, a short loop is kept from straddling a multiple of it
    nops: Mapping[int, str]  # for that: instructions that do nothing, by size, from the smallest there can be
    syntax: Syntax
    instruction_unit = 1  # every instruction's size is a multiple of it
    emulation: Emulation

    @abstractmethod
    def __init__(self, cpu: str | None, abi: str | None) -> None:
        """Refuse a CPU or an ABI that is not known."""

    @abstractmethod
    def c_convention(self, signature: Signature, layout: Layout) -> Convention: ...

    @abstractmethod
    def encode(self, texts: Sequence[str]) -> list[bytes]:
        """The bytes of instructions that the selector wrote, and that name no address."""

    @abstractmethod
    def branch_forms(self, text: str, scratch: Register | None) -> Sequence[Form]:
        """The encodings of a jump or branch to a label, shortest first."""

    @abstractmethod
    def padding(self, size: int) -> bytes:
        """Instructions that do nothing."""

    def polish(self, code: list[Ins]) -> list[Ins]:
        """A last look at a function, once it has its registers and its frame."""
        return code

    def reference(self, text: str, relocation: Relocation) -> Form:
        """Encode an instruction that names a symbol."""
        return Form(self.encode([text.replace(REF, relocation.blank)])[0], relocation)

    def native_reference(self, text: str, relocation: Relocation) -> Form:
        """The same for one that the script wrote, where `encode` is not fit for those."""
        return self.reference(text, relocation)

    @cached_property
    def native(self) -> InstructionSet:
        """Made on first use, since its tables are large."""
        raise Error(f"{self.name} has no native instructions")

    @property
    def host(self) -> type[Host] | None:
        """None if its code can only be emulated."""
        return None

    def unwind_sections(self, obj: Object) -> Iterable[Section]:
        """Any that the platform wants besides .eh_frame."""
        return ()

    @property
    def pushed(self) -> int:
        """What a call puts on the stack."""
        return 0 if self.link else self.word

    @property
    def word(self) -> int:
        return self.bits // 8

    @cached_property
    def general_registers(self) -> list[Register]:
        """All that a function may change, if it keeps what it must."""
        every = parts_of([*self.callee_saved, *(register for bank in self.banks.values() for register in bank)])
        return sorted(every, key=lambda register: register.number)

    def convention(self, signature: Signature, layout: Layout) -> Convention:
        if not signature.in_registers:
            for kind in parts(signature):
                layout.need_passable(kind)
            return self.c_convention(signature, layout)
        views = [(self.registers[name], kind) for name, kind in signature.params]
        params = tuple(Passing(kind, (Piece(0, view.size, view.register),)) for view, kind in views)
        free = [*(view.register for view, kind in views if not is_const(kind)), self.link]
        kept = {register: register.size for register in self.general_registers if register not in free}
        return Convention(params, Passing(signature.result, params[0].pieces if params else ()), 0, kept)

    def __repr__(self) -> str:
        return f"<spasm target {self.name}>"
