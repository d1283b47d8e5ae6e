"""The x86 targets."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from spasm.base.errors import Error, suggest
from spasm.base.layout import DataModel, Layout
from spasm.base.types import Signature
from spasm.ir.abi import Convention
from spasm.ir.code import REF, Register
from spasm.ir.relocation import Form, Relocation
from spasm.target.emulation import Host
from spasm.target.keystone import Keystone
from spasm.target.target import ElfFormat, LandingPads, Syntax, Target

from . import abi, relocations
from .emulation import emulation
from .frame import X86Framer
from .registers import Registers
from .select.atomics import X86Atomics
from .select.i386 import I386Selector
from .select.integers import CONDITIONS
from .select.vectors import X86Selector

if TYPE_CHECKING:
    from .native import X86Instructions

V2 = frozenset({"popcnt"})
V3 = V2 | {"lzcnt", "bmi1", "bmi2"}
CPUS = {
    **dict.fromkeys(["x86-64", "x86-64-v1", "nocona", "core2", "k8", "bonnell"], frozenset[str]()),
    **dict.fromkeys(["x86-64-v2", "nehalem", "westmere", "sandybridge", "ivybridge", "silvermont", "goldmont"], V2),
    **dict.fromkeys(["x86-64-v3", "haswell", "broadwell", "skylake", "alderlake", "znver1", "znver2", "znver3"], V3),
    **dict.fromkeys(["x86-64-v4", "skylake-avx512", "cascadelake", "icelake-server", "sapphirerapids", "znver4"], V3),
}
CPUS_32 = {**dict.fromkeys(["i686", "pentium4", "pentium-m", "prescott"], CPUS["x86-64"]), **CPUS}
# The longest no-operation of each length, as Intel recommends them.
NOPS = [bytes.fromhex(code) for code in ["", "90", "6690", "0f1f00", "0f1f4000", "0f1f440000", "660f1f440000",
                                         "0f1f8000000000", "0f1f840000000000", "660f1f840000000000"]]  # fmt: skip
# Ones that GNU as and clang encode alike, as their displacements cannot be left out. keystone gets them wrong.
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
FEATURES, TRACKING_AND_SHADOW_STACK = 0xC0000002, 3
ALONE = ("v", "k", "j", "call", "loop")  # not for a batch: they are not keystone's, or depend on their address
INTEL_WORDS = (
    r"[c-gs]s|[er]?i[pz]|st|(st|[xyzt]?mm|k|[cdt]r|db|bnd)\d+|r\d+[bwdl]?|[a-d]xl|flat|offset|ptr|bcst|short|near|far"
    r"|t?byte|([dfqo]|[xyz]?mm)?word|x(mm)?word|and|or|xor|not|mod|sh[lr]|eq|ne|[lg][te]|type|size(of)?|length(of)?"
)


def _jumps(short: list[int], near: list[int]) -> list[Form]:
    return [
        Form(bytes([*short, 0]), relocations.PC8, len(short), -1),
        Form(bytes([*near, 0, 0, 0, 0]), relocations.PC32, len(near), -4),
    ]


BRANCHES = {f"j{name} {REF}": _jumps([0x70 + code], [0x0F, 0x80 + code]) for code, name in enumerate(CONDITIONS)}
BRANCHES[f"jmp {REF}"] = _jumps([0xEB], [0xE9])
CALLS = {f"call {REF}": b"\xe8\0\0\0\0", f"jmp {REF}": b"\xe9\0\0\0\0"}


class X86(Target):
    family = "x86"
    framer = X86Framer
    atomics = X86Atomics
    code_align = 16
    syntax = Syntax(enter=(".intel_syntax noprefix",), leave=(".att_syntax",), reserved=INTEL_WORDS)

    register_file: Registers
    cpus: Mapping[str, frozenset[str]]  # the default first
    order: str  # of the integer registers, for the allocator
    keystone: Keystone
    features: frozenset[str]

    def __init__(self, cpu: str | None, abi: str | None) -> None:
        self.cpu, self.abi = cpu or next(iter(self.cpus)), abi or "sysv"
        model = self.cpu.removesuffix("+nofp")
        if model not in self.cpus:
            hint = suggest(cpu, self.cpus) or f"; it has {', '.join(self.cpus)}"
            raise Error(f"{self.name} has no CPU {cpu!r}{hint}")
        if self.abi != "sysv":
            raise Error(f"{self.name} has no ABI {abi!r}; it has sysv")
        self.features = self.cpus[model]
        self.banks = {
            "int": self.register_file.some(self.order),
            "float": self.register_file.vectors,
            "mask": self.register_file.masks[1:],
        }
        self.call_scratch = (*self.register_file.high_vectors, *self.register_file.masks)
        if model != self.cpu:
            self.banks, self.float_sizes = {"int": self.banks["int"]}, ()
        self.clang_flags = (f"--target={self.gnu_triples[0]}", "-msse2")

    @cached_property
    def native(self) -> X86Instructions:
        from .native import X86Instructions

        return X86Instructions(self)

    @cached_property
    def general_registers(self) -> list[Register]:
        """Not those of AVX-512, which no convention keeps: saving them would fault on a CPU without it."""
        return sorted([*self.banks["int"], *self.register_file.vectors], key=lambda register: register.number)

    def encode(self, texts: Sequence[str]) -> list[bytes]:
        self.keystone.prepare(text for text in texts if not text.startswith(ALONE))
        return [b"".join(map(self.encode_own, text.split("; "))) for text in texts]

    def encode_own(self, text: str) -> bytes:
        """keystone is right about the selector's integer and SSE instructions, whose operands are in range."""
        if text in LOOP_NOPS:
            return bytes.fromhex(LOOP_NOPS[text])
        return self.native.encode(text) if text[0] in "vk" else self.keystone.encode(text)

    def branch_forms(self, text: str, scratch: Register | None) -> Sequence[Form]:
        if f" + {REF}" in text:
            return [self.native_reference(text, relocations.PC32)]
        return BRANCHES.get(text) or self.native.branch_forms(text)

    def reference(self, text: str, relocation: Relocation) -> Form:
        first, *rest = text.split("; ")
        if first in CALLS:
            return Form(b"".join([CALLS[first], *self.encode(rest)]), relocation, 1, -4)
        return self.with_blank(text, relocation, self.encode_own)

    def native_reference(self, text: str, relocation: Relocation) -> Form:
        if f" + {REF}" in text:
            return self.with_blank(text, relocation, self.native.encode)
        form = self.native.branch_forms(text)[-1]
        if form.relocation is relocations.PC8:
            raise Error("this instruction reaches only 127 bytes, so it takes a block and not a symbol")
        return form._replace(relocation=relocation)

    def with_blank(self, text: str, relocation: Relocation, encode: Callable[[str], bytes]) -> Form:
        """An instruction with an address among its operands. On i386 a call and a pop may first find its own."""
        first, _, last = text.replace(" - . + 1", "").rpartition("; ")
        start = CALLS[f"call {REF}"] + encode(first.partition("1: ")[2]) if first else b""
        code = start + encode(last.replace("offset ", "").replace(REF, hex(relocations.BLANK)))
        at = code.find(relocations.BLANK.to_bytes(4, "little"))
        if at < 0:
            raise Error("nothing can be added to this address in the text; add to the operand")
        bias = at - 5 - (relocation is relocations.GOT_DISTANCE) if start else at - len(code) if "rip" in text else 0
        return Form(code[:at] + bytes(4) + code[at + 4 :], relocation, at, bias)

    def padding(self, size: int) -> bytes:
        whole, rest = divmod(size, len(NOPS[-1]))
        return NOPS[-1] * whole + NOPS[rest]


class X86_64(X86):
    name = "x86_64"
    bits = 64
    return_column = 16
    fetch_block, nops = 64, {len(code) // 2: text for text, code in LOOP_NOPS.items()}
    cpus = CPUS
    gnu_triples = ("x86_64-linux-gnu",)
    order = "ax cx dx si di r8 r9 r10 r11 bx bp r12 r13 r14 r15"
    selector = X86Selector
    known_relocations = relocations.X86_64
    model = DataModel(word=8, char_signed=True, vector_align=64)
    register_file = Registers(64)
    registers = register_file.named
    sp, frame_pointer = register_file.some("sp bp")
    scratch = register_file.some("r11 r10")
    landing_pads = LandingPads("endbr64", "endbr64", FEATURES, TRACKING_AND_SHADOW_STACK)
    callee_saved = dict.fromkeys(register_file.some("bx bp r12 r13 r14 r15"), 8)
    keystone = Keystone("KS_ARCH_X86", "KS_MODE_64")
    elf = ElfFormat(machine=62)
    pointer_relocation = relocations.ABS64
    offset_relocation = relocations.PC32
    emulation = emulation(64)

    @property
    def host(self) -> type[Host]:
        from .host import X86Host

        return X86Host

    def c_convention(self, signature: Signature, layout: Layout) -> Convention:
        return abi.convention_64(signature, layout, self.register_file, self.callee_saved)


class I386(X86):
    name = "i386"
    bits = 32
    return_column = 8
    cpus = CPUS_32
    gnu_triples = ("i686-linux-gnu", "i386-linux-gnu")
    order = "ax cx dx bx si di bp"
    selector = I386Selector
    known_relocations = relocations.I386
    model = DataModel(word=4, char_signed=True, max_align=4, vector_align=64)
    register_file = Registers(32)
    registers = register_file.named
    sp, frame_pointer = register_file.some("sp bp")
    scratch = register_file.some("dx cx")
    landing_pads = LandingPads("endbr32", "endbr32", FEATURES, TRACKING_AND_SHADOW_STACK)
    callee_saved = dict.fromkeys(register_file.some("bx si di bp"), 4)
    keystone = Keystone("KS_ARCH_X86", "KS_MODE_32")
    elf = ElfFormat(machine=3, implicit_addends=True)
    pointer_relocation = relocations.ABS32
    offset_relocation = relocations.PC32_386
    emulation = emulation(32)

    def c_convention(self, signature: Signature, layout: Layout) -> Convention:
        return abi.convention_32(signature, layout, self.register_file, self.callee_saved)
