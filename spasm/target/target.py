"""What a backend must provide. docs/backends.md walks through it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ..base.errors import Error, mistake
from ..base.layout import DataModel, Layout
from ..base.types import Signature, is_const, parts
from ..ir.abi import Convention, Passing, Piece
from ..ir.code import REF, Ins, Register, parts_of
from ..ir.relocation import Form, Relocation
from ..ir.sections import Line, Section, Symbol
from .atomics import Atomics
from .emulation import Emulation, Host
from .framer import Framer
from .native import InstructionSet
from .options import CFlags, Variant
from .processor import Processor
from .selector import Selector


class ElfFormat(NamedTuple):
    machine: int
    flags: int = 0
    attributes: tuple[str, int, bytes] | None = None  # the name, type and contents of the attributes section
    code_marker: str | None = None  # the mapping symbol that starts code
    data_marker: str | None = None  # the mapping symbol that starts data
    implicit_addends: bool = False  # REL sections, whose addends are in the bytes that they patch
    linked_flags: int = 0  # added to `flags` in an executable
    variant_mark: int = 0  # in a symbol's st_other, it keeps lazy binding away from a function with its own convention


def attributes_section(name: str, vendor: str, tags: bytes) -> tuple[str, int, bytes]:
    """For `ElfFormat.attributes`: one vendor's tags, which hold for the whole file."""
    part = vendor.encode() + b"\0\x01" + (5 + len(tags)).to_bytes(4, "little") + tags
    return name, 0x70000003, b"A" + (4 + len(part)).to_bytes(4, "little") + part


class Syntax(NamedTuple):
    """What GNU as and clang must be told to read a target's instructions."""

    preamble: tuple[str, ...] = ()
    enter: tuple[str, ...] = ()  # the directives that go before instructions
    leave: tuple[str, ...] = ()  # the directives that go before anything but instructions
    reserved: str = ""  # if set, an operand cannot name a symbol that matches it, is a register's, or needs quotes
    understood: Callable[[str], bool] = bool  # whether both assemblers take an instruction's text
    unit: tuple[str, int] = (".byte", 1)  # the directive that gives an instruction's bytes, and how many at a time
    variant_mark: tuple[str, ...] = ()  # the directives that give the symbol `{}` the `ElfFormat.variant_mark`


class LandingPads(NamedTuple):
    call: str  # the instruction that an indirect call may land on
    jump: str  # the instruction that an indirect jump may land on
    property: int  # the type of the GNU property note
    value: int  # the bits that are set in that property


class Target(Processor, ABC):
    """One instruction set, with one choice of CPU and ABI."""

    family: str
    abi: str

    clang_flags: tuple[str, ...]  # the flags that make clang read a header for this target
    gnu_triples: tuple[str, ...]  # the folders in which its system headers may be installed

    triples = ".*"  # matches those that clang's --target may have for it
    bare_metal = False  # whether its C compiler makes code for no operating system
    lesser_stack_aligns: tuple[int, ...] = ()  # those that a C compiler may be told to keep to
    hardenings: Mapping[str, tuple[str, ...]] = {}  # the flags that `harden` honours, each with what it turns on
    bars_jump_tables: frozenset[str] = frozenset()  # those of them that make an indirect jump slow

    model: DataModel
    return_column = 0  # DWARF's number for the return address, where there is no link register

    selector: type[Selector]
    framer: type[Framer]
    atomics: type[Atomics]
    landing_pads: LandingPads | None = None

    elf: ElfFormat
    known_relocations: Sequence[Relocation]
    pointer_relocation: Relocation  # fills a word with an address
    offset_relocation: Relocation  # fills 32 bits with an address less their own
    wide_offset_relocation: Relocation | None = None  # the same for 64 bits
    fetch_block = 0  # where it is not 0, a short loop is kept from straddling a multiple of it
    nops: Mapping[int, str]  # the padding before loops: no-operations by size, from the smallest there can be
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

    def chosen_by(self, flags: CFlags, cpu: str | None) -> tuple[str | None, str | None]:
        """The CPU and the ABI that a C compiler's flags ask for. `cpu` holds as far as they say nothing."""
        return flags.value("-march") or cpu, flags.value("-mabi")

    def vary(self, variant: Variant) -> None:
        """Called at most once, on a new target."""
        signed = self.model.char_signed if variant.char_signed is None else variant.char_signed
        self.model = self.model._replace(char_signed=signed, short_enums=variant.short_enums)
        self.stack_align = variant.stack_align or self.stack_align
        self.unaligned = () if variant.strict_alignment else self.unaligned

    def harden(self, code: list[Ins], hardening: frozenset[str]) -> list[Ins]:
        """Rewrite a checked function's calls, jumps and returns as some of `hardenings` ask."""
        return code

    def after_frame(self, code: list[Ins]) -> list[Ins]:
        """A last look at a function, once it has its registers and its frame."""
        return code

    def reference(self, text: str, relocation: Relocation) -> Form:
        """Encode an instruction that names a symbol."""
        return Form(self.encode([text.replace(REF, relocation.blank)])[0], relocation)

    def native_reference(self, text: str, relocation: Relocation) -> Form:
        """The same for one that the script wrote, where `encode` is not fit for those."""
        return self.reference(text, relocation)

    def native_branch_forms(self, text: str, scratch: Register | None) -> Sequence[Form]:
        return self.branch_forms(text, scratch)

    @cached_property
    def native(self) -> InstructionSet:
        """Made on first use, since its tables are large."""
        raise Error(f"{self.name} has no native instructions")

    @property
    def host(self) -> type[Host] | None:
        """None if its code can only be emulated."""
        return None

    def stack_moves(self, line: Line) -> Sequence[tuple[int, int]]:
        """For a line of several instructions that moves the stack pointer and puts it back.

        Each of its first instructions has a pair: its size, and how much deeper the stack then is than before the line.
        """
        return ()

    def trailing_data(self, line: Line) -> int:
        """How many of a line's last bytes are data, which its instructions step over."""
        return 0

    def unwind_sections(self, symbols: Mapping[str, Symbol], lines: Mapping[str, list[Line]]) -> Iterable[Section]:
        """Any that the platform wants besides .eh_frame."""
        return ()

    @cached_property
    def relocations(self) -> dict[int, Relocation]:
        """By ELF's number."""
        return {relocation.number: relocation for relocation in self.known_relocations}

    @cached_property
    def general_registers(self) -> list[Register]:
        """All that a function may change, if it keeps what it must."""
        every = parts_of([*self.callee_saved, *(register for bank in self.banks.values() for register in bank)])
        return sorted(every, key=lambda register: register.number)

    def convention(self, signature: Signature, layout: Layout) -> Convention:
        if not signature.in_registers:
            if signature.uncallable:
                raise Error(signature.uncallable)
            for kind in parts(signature):
                layout.need_passable(kind)
            convention = self.c_convention(signature, layout)
            if "float" not in self.banks:
                _need_no_float_registers(convention, layout)
            return convention
        views = [(self.registers[name], kind) for name, kind in signature.params]
        params = tuple(Passing(kind, (Piece(0, view.size, view.register),)) for view, kind in views)
        free = [*(view.register for view, kind in views if not is_const(kind)), self.link]
        kept = {register: register.size for register in self.general_registers if register not in free}
        return Convention(params, Passing(signature.result, params[0].pieces if params else ()), 0, kept)

    def __repr__(self) -> str:
        return f"<spasm target {self.name}>"


def _need_no_float_registers(convention: Convention, layout: Layout) -> None:
    """This is about structs and unions. A float by itself is refused where it is read or written."""
    for passing in (*convention.params, convention.result):
        banks = {piece.register.bank for piece in passing.pieces if piece.register}
        if "float" in banks and not layout.scalar(passing.type):
            raise Error(
                f"{passing.type} travels in float registers, and this CPU lacks the hardware for them; see cpu="
            )


@dataclass(frozen=True)
class TargetInfo:
    """What a script may know of its target."""

    name: str
    family: str
    bits: int
    cpu: str
    abi: str

    def __eq__(self, other: object) -> bool:
        if isinstance(other, str):  # it would always be false, and the script would take the wrong way in silence
            raise mistake(f"a target is not a string; compare its .name or its .family with {other!r}")
        return isinstance(other, TargetInfo) and vars(self) == vars(other)

    def __str__(self) -> str:
        return self.name


def describe(target: Target) -> TargetInfo:
    return TargetInfo(target.name, target.family, target.bits, target.cpu, target.abi)
