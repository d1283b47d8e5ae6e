"""The x86 targets."""

from __future__ import annotations

from collections.abc import Sequence

from spasm.abi import Convention
from spasm.errors import Error, suggest
from spasm.ir import REF, Register
from spasm.keystone import Keystone
from spasm.lang.layout import DataModel, Layout
from spasm.lang.types import Signature
from spasm.objfile.relocation import Relocation
from spasm.target import ElfFormat, Emulation, Form, Target

from . import abi, relocations
from .frame import X86Framer
from .registers import Registers
from .select import X86Selector

V2 = frozenset({"popcnt"})
V3 = V2 | {"lzcnt", "bmi1", "bmi2"}
CPUS = {
    **dict.fromkeys(["x86-64", "x86-64-v1", "nocona", "core2", "k8", "bonnell"], frozenset[str]()),
    **dict.fromkeys(["x86-64-v2", "nehalem", "westmere", "sandybridge", "ivybridge", "silvermont", "goldmont"], V2),
    **dict.fromkeys(["x86-64-v3", "haswell", "broadwell", "skylake", "alderlake", "znver1", "znver2", "znver3"], V3),
    **dict.fromkeys(["x86-64-v4", "skylake-avx512", "cascadelake", "icelake-server", "sapphirerapids", "znver4"], V3),
}
CONDITIONS = ["o", "no", "b", "ae", "e", "ne", "be", "a", "s", "ns", "p", "np", "l", "ge", "le", "g"]
# The longest no-operation of each length, as Intel recommends them.
NOPS = [bytes.fromhex(code) for code in ["", "90", "6690", "0f1f00", "0f1f4000", "0f1f440000", "660f1f440000",
                                         "0f1f8000000000", "0f1f840000000000", "660f1f840000000000"]]  # fmt: skip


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
    selector = X86Selector
    framer = X86Framer
    code_align = 16

    file: Registers
    keystone: Keystone
    features: frozenset[str]

    def encode(self, texts: Sequence[str]) -> list[bytes]:
        return [b"".join(map(self.keystone.encode, text.split("; "))) for text in texts]

    def branch_forms(self, text: str, scratch: Register | None) -> Sequence[Form]:
        return BRANCHES[text]

    def reference(self, text: str, relocation: Relocation) -> Form:
        first, *rest = text.split("; ")
        if first in CALLS:
            return Form(b"".join([CALLS[first], *self.encode(rest)]), relocation, 1, -4)
        code = self.keystone.encode(text.replace(REF, hex(relocations.BLANK)))
        at = code.index(relocations.BLANK.to_bytes(4, "little"))
        return Form(code[:at] + bytes(4) + code[at + 4 :], relocation, at, at - len(code))

    def padding(self, size: int) -> bytes:
        whole, rest = divmod(size, len(NOPS[-1]))
        return NOPS[-1] * whole + NOPS[rest]


class X86_64(X86):
    name = "x86_64"
    bits = 64
    model = DataModel(word=8, char_signed=True)
    file = Registers(64)
    registers = file.named
    sp = file.ints["sp"]
    callee_saved = dict.fromkeys(file.some("bx bp r12 r13 r14 r15"), 8)
    keystone = Keystone("KS_ARCH_X86", "KS_MODE_64")
    elf = ElfFormat(machine=62)
    pointer_relocation = relocations.ABS64
    offset_relocation = relocations.PC32
    emulation = Emulation("UC_ARCH_X86", ("UC_MODE_64",), "unicorn.x86_const", "UC_X86_REG_", "rip")

    def __init__(self, cpu: str | None, abi: str | None) -> None:
        self.cpu, self.abi = cpu or "x86-64", abi or "sysv"
        if self.cpu not in CPUS:
            raise Error(f"{self.name} has no CPU {cpu!r}{suggest(cpu, CPUS)}")
        if self.abi != "sysv":
            raise Error(f"{self.name} has no ABI {abi!r}; it has sysv")
        self.features = CPUS[self.cpu]
        self.banks = {
            "int": self.file.some("ax cx dx si di r8 r9 r10 r11 bx bp r12 r13 r14 r15"),
            "float": self.file.vectors,
        }
        self.relocations = {relocation.number: relocation for relocation in relocations.X86_64}

    def c_convention(self, signature: Signature, layout: Layout) -> Convention:
        return abi.convention_64(signature, layout, self.file, self.callee_saved)
