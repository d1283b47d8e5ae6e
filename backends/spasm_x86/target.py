"""The x86 targets."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from spasm.base.errors import Error
from spasm.base.layout import DataModel, Layout
from spasm.base.types import Signature
from spasm.ir.abi import Convention
from spasm.ir.code import REF, Ins, Register
from spasm.ir.relocation import Form, Relocation
from spasm.ir.sections import Line
from spasm.target.emulation import Host
from spasm.target.keystone import Keystone
from spasm.target.llvm import Llvm
from spasm.target.options import CFlags
from spasm.target.target import ElfFormat, LandingPads, Syntax, Target

from . import abi, cflags, relocations
from .cpus import CPUS, CPUS_32, X86Processor
from .emulation import emulation
from .frame import X86Framer
from .registers import Registers
from .select.atomics import X86Atomics
from .select.i386 import I386Selector
from .select.integers import CONDITIONS
from .select.vectors import AVX_MNEMONICS, X86Selector
from .without_iced import WithoutIced

if TYPE_CHECKING:
    from .native import X86Instructions

# The longest no-operation of each length, as Intel recommends them.
NOPS = [bytes.fromhex(code) for code in ["", "90", "6690", "0f1f00", "0f1f4000", "0f1f440000", "660f1f440000",
                                         "0f1f8000000000", "0f1f840000000000", "660f1f840000000000"]]  # fmt: skip
# The no-operations that align loops. GNU as and clang encode these alike, since no displacement can be left out.
# keystone gets them wrong.
LOOP_NOPS = {
    "nop": "90",
    "nop dword ptr [rax]": "0f1f00",
    "nop dword ptr [rax + 1]": "0f1f4001",
    "nop dword ptr [rax + rax + 1]": "0f1f440001",
    "nop word ptr [rax + rax + 1]": "660f1f440001",
    "nop dword ptr [rax + 128]": "0f1f8080000000",
    "nop dword ptr [rax + rax + 128]": "0f1f840080000000",
    "nop word ptr [rax + rax + 128]": "660f1f840080000000",
}
LOOP_NOPS_BY_SIZE = {len(code) // 2: text for text, code in LOOP_NOPS.items()}
FEATURE_1_AND = 0xC0000002  # the type of the GNU property note that announces CET
IBT_AND_SHSTK = 3  # its bits for indirect branch tracking and the shadow stack
INTEL = ".intel_syntax noprefix"
# Words that an assembler would not take for the name of a symbol.
INTEL_WORDS = (
    r"[c-gs]s|[er]?i[pz]|st|(st|[xyzt]?mm|k|[cdt]r|db|bnd)\d+|r\d+[bwdl]?|[a-d]xl|flat|offset|ptr|bcst|short|near|far"
    r"|t?byte|([dfqo]|[xyz]?mm)?word|x(mm)?word|and|or|xor|not|mod|sh[lr]|eq|ne|[lg][te]|type|size(of)?|length(of)?"
)


def _depends_on_address(text: str) -> bool:
    return text.startswith(("j", "call", "loop"))


def _lock_first(text: str) -> str:
    """keystone puts `lock` before the prefix for 16 bits. LLVM does so only if it is a statement of its own."""
    return text.replace("lock ", "lock; ")


def _for_keystone(text: str) -> bool:
    """keystone is right about the selector's integer and SSE instructions, whose operands are in range."""
    return text not in LOOP_NOPS and text.partition(" ")[0] not in AVX_MNEMONICS


def _jumps(short: list[int], near: list[int]) -> list[Form]:
    return [
        Form(bytes([*short, 0]), relocations.PC8, len(short), -1),
        Form(bytes([*near, 0, 0, 0, 0]), relocations.PC32, len(near), -4),
    ]


BRANCHES = {f"j{name} {REF}": _jumps([0x70 + code], [0x0F, 0x80 + code]) for code, name in enumerate(CONDITIONS)}
BRANCHES[f"jmp {REF}"] = _jumps([0xEB], [0xE9])
CALLS = {f"call {REF}": b"\xe8\0\0\0\0", f"jmp {REF}": b"\xe9\0\0\0\0"}


class X86(X86Processor, Target):
    family = "x86"
    framer = X86Framer
    atomics = X86Atomics
    code_align = 16
    syntax = Syntax(enter=(INTEL,), leave=(".att_syntax",), reserved=INTEL_WORDS)
    hardenings, bars_jump_tables = cflags.HARDENINGS, frozenset({cflags.INDIRECT_THUNK})

    keystone: Keystone

    def __init__(self, cpu: str | None, abi: str | None) -> None:
        self.choose_cpu(cpu)
        self.abi = abi or "sysv"
        if self.abi != "sysv":
            raise Error(f"{self.name} has no ABI {abi!r}; it has sysv")
        self.clang_flags = (f"--target={self.gnu_triples[0]}", "-msse2")

    def chosen_by(self, flags: CFlags, cpu: str | None) -> tuple[str | None, str | None]:
        return cflags.choose_cpu(flags, cpu, self.cpus, self.bits), flags.value("-mabi")

    def within_stack_alignment(self, convention: Convention) -> Convention:
        """Though told that the stack is less aligned, gcc reads an aligned argument with an SSE load that may fault."""
        for passing in convention.params:
            on_stack = any(not piece.register for piece in passing.pieces)
            if on_stack and self.float_sizes and passing.align == 16 > self.stack_align:
                raise Error(f"{passing.type} is more aligned than cflags leave the stack; pass a pointer")
        return convention

    def harden(self, code: list[Ins], hardening: frozenset[str]) -> list[Ins]:
        return cflags.harden(code, hardening, relocations.PLT32 if self.bits == 64 else relocations.PC32_386)

    @cached_property
    def native(self) -> X86Instructions | WithoutIced:
        try:
            import iced_x86  # noqa: F401
        except ImportError:
            return WithoutIced(self.keystone.stand_in)
        from .native import X86Instructions

        return X86Instructions(self)

    @cached_property
    def general_registers(self) -> list[Register]:
        """Not those of AVX-512, which no convention keeps: saving them would fault on a CPU without it."""
        return sorted([*self.banks["int"], *self.register_file.vectors], key=lambda register: register.number)

    def encode(self, texts: Sequence[str]) -> list[bytes]:
        units = [text.split("; ") for text in texts]
        batch = [text for unit in units for text in unit if _for_keystone(text)]
        codes = dict(zip(batch, self.keystone.encode_all(batch), strict=True))
        return [b"".join([codes.get(text) or self.encode_one(text) for text in unit]) for unit in units]

    def encode_one(self, text: str) -> bytes:
        """One instruction of the selector's."""
        if _for_keystone(text):
            return self.keystone.encode(text)
        if text in LOOP_NOPS:
            return bytes.fromhex(LOOP_NOPS[text])
        native = self.native
        return native.avx.encode_all([text])[0] if isinstance(native, WithoutIced) else native.encode(text)

    def branch_forms(self, text: str, scratch: Register | None) -> Sequence[Form]:
        if f" + {REF}" in text:
            return [self.native_reference(text, relocations.PC32)]
        return BRANCHES.get(text) or self.native.branch_forms(text)

    def reference(self, text: str, relocation: Relocation) -> Form:
        first, *rest = text.split("; ")
        if first in CALLS:
            return Form(b"".join([CALLS[first], *self.encode(rest)]), relocation, 1, -4)
        return self.with_blank(text, relocation, self.encode_one)

    def native_reference(self, text: str, relocation: Relocation) -> Form:
        if f"{REF}]" in text or f" + {REF}" in text:
            return self.with_blank(text, relocation, self.native.encode)
        form = self.native.branch_forms(text)[-1]
        if form.relocation is relocations.PC8:
            raise Error("this instruction reaches only 127 bytes, so it takes a block and not a symbol")
        return form._replace(relocation=relocation)

    def with_blank(self, text: str, relocation: Relocation, encode: Callable[[str], bytes]) -> Form:
        """Encode an instruction that has an address among its operands, and find the bytes that hold it.

        i386 cannot address by the program counter, so there the text may start with `call 1f; 1: pop reg`.
        """
        first, _, last = text.replace(" - . + 1", "").rpartition("; ")
        start = CALLS[f"call {REF}"] + encode(first.partition("1: ")[2]) if first else b""
        code = start + encode(last.replace("offset ", "").replace(REF, hex(relocations.BLANK)))
        at = code.find(relocations.BLANK.to_bytes(4, "little"))
        if at < 0:
            raise Error("nothing can be added to this address in the text; add to the operand")
        if start:  # the distance counts from the pop, and the GOT's reference already has an addend of 1
            bias = at - len(CALLS[f"call {REF}"]) - (1 if relocation is relocations.GOT_DISTANCE else 0)
        elif "rip" in text:  # it counts from the end of the instruction
            bias = at - len(code)
        else:
            bias = 0
        return Form(code[:at] + bytes(4) + code[at + 4 :], relocation, at, bias)

    def padding(self, size: int) -> bytes:
        whole, rest = divmod(size, len(NOPS[-1]))
        return NOPS[-1] * whole + NOPS[rest]


class X86_64(X86):
    name = "x86_64"
    bits = 64
    return_column = 16
    fetch_block = 64
    nops = LOOP_NOPS_BY_SIZE
    cpus = CPUS
    gnu_triples = ("x86_64-linux-gnu",)
    triples = "(x86_64|amd64)(?!.*(windows|mingw|apple|x32)).*"
    lesser_stack_aligns = (8,)
    allocation_order = "ax cx dx si di r8 r9 r10 r11 bx bp r12 r13 r14 r15"
    selector = X86Selector
    known_relocations = relocations.X86_64
    model = DataModel(word=8, char_signed=True, vector_align=64)
    register_file = Registers(64)
    registers = register_file.named
    sp, frame_pointer = register_file.some("sp bp")
    scratch = register_file.some("r11 r10 r15 r14 r13 r12 bx")
    landing_pads = LandingPads("endbr64", "endbr64", FEATURE_1_AND, IBT_AND_SHSTK)
    callee_saved = dict.fromkeys(register_file.some("bx bp r12 r13 r14 r15"), 8)
    keystone = Keystone(
        "KS_ARCH_X86", "KS_MODE_64", stand_in=Llvm("x86_64-linux-gnu", INTEL, _lock_first), alone=_depends_on_address
    )
    elf = ElfFormat(machine=62)
    pointer_relocation = relocations.ABS64
    offset_relocation = relocations.PC32
    wide_offset_relocation = relocations.PC64
    emulation = emulation(64)

    @property
    def host(self) -> type[Host]:
        from .host import X86Host

        return X86Host

    def c_convention(self, signature: Signature, layout: Layout) -> Convention:
        return self.within_stack_alignment(abi.convention_64(signature, layout, self.register_file, self.callee_saved))


class I386(X86):
    name = "i386"
    bits = 32
    return_column = 8
    cpus = CPUS_32
    gnu_triples = ("i686-linux-gnu", "i386-linux-gnu")
    triples = "i[3-6]86(?!.*(windows|mingw|apple|bsd)).*"
    lesser_stack_aligns = (4, 8)
    allocation_order = "ax cx dx bx si di bp"
    selector = I386Selector
    known_relocations = relocations.I386
    model = DataModel(word=4, char_signed=True, max_align=4, vector_align=64)
    register_file = Registers(32)
    registers = register_file.named
    sp, frame_pointer = register_file.some("sp bp")
    scratch = register_file.some("dx cx di si bx")
    landing_pads = LandingPads("endbr32", "endbr32", FEATURE_1_AND, IBT_AND_SHSTK)
    callee_saved = dict.fromkeys(register_file.some("bx si di bp"), 4)
    keystone = Keystone(
        "KS_ARCH_X86", "KS_MODE_32", stand_in=Llvm("i686-linux-gnu", INTEL, _lock_first), alone=_depends_on_address
    )
    elf = ElfFormat(machine=3, implicit_addends=True)
    pointer_relocation = relocations.ABS32
    offset_relocation = relocations.PC32_386
    emulation = emulation(32)

    def c_convention(self, signature: Signature, layout: Layout) -> Convention:
        return self.within_stack_alignment(abi.convention_32(signature, layout, self.register_file, self.callee_saved))

    def stack_moves(self, line: Line) -> Sequence[tuple[int, int]]:
        if line.text.startswith("call 1f; 1: pop"):  # it finds its own address
            return [(5, 4), (1, 0)]
        if found := re.fullmatch(r"call .*; (sub esp, (\w+))", line.text):  # the callee pops its result's address
            return [(line.size - len(self.encode_one(found[1])), -int(found[2], 0))]
        return ()
