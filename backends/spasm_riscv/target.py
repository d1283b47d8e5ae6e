"""The RISC-V targets."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from spasm.base.errors import Error
from spasm.base.layout import DataModel, Layout
from spasm.base.types import Signature
from spasm.ir.abi import Convention
from spasm.ir.code import REF, Register
from spasm.ir.relocation import Form, Relocation
from spasm.target.target import ElfFormat, Target, attributes_section

from . import abi, assembly, relocations
from .emulation import emulation
from .encoding.encode import encode, parse
from .frame import RiscVFramer
from .registers import Registers
from .select.atomics import RiscVAtomics
from .select.vectors import RiscVSelector

if TYPE_CHECKING:
    from spasm.target.native import InstructionSet

# In the canonical order, with the versions that gcc records.
VERSIONS = {"i": "2p1", "m": "2p0", "a": "2p1", "f": "2p2", "d": "2p2", "c": "2p0", "v": "1p0", "zicbom": "1p0",
            "zicboz": "1p0", "zicond": "1p0", "zicsr": "2p0", "zifencei": "2p0", "zihintpause": "2p0", "zba": "1p0",
            "zbb": "1p0", "zbc": "1p0", "zbs": "1p0"}  # fmt: skip
IMPLIES = {"g": "i m a f d zicsr zifencei", "b": "zba zbb zbs", "v": "v d f zicsr", "d": "d f zicsr", "f": "f zicsr"}
FLOAT_ABIS = {"": 0, "f": 4, "d": 8}  # the size of the floats that travel in float registers
# By mnemonic and number of operands: the register that takes the upper bits of a distance, and what follows auipc.
FAR = {("call", 1): ("ra", "jalr ra, 0(ra)"), ("call", 2): ("t1", "jalr {0}, 0(t1)"),
       ("tail", 1): ("t1", "jr 0(t1)"), ("jump", 2): ("{1}", "jr 0({1})"),
       ("la", 2): ("{0}", "addi {0}, {0}, 0"), ("lla", 2): ("{0}", "addi {0}, {0}, 0")}  # fmt: skip


class RiscV(Target):
    family = "riscv"
    extends_by_sign = True
    unaligned = ()
    instruction_unit = 2
    selector = RiscVSelector
    framer = RiscVFramer
    atomics = RiscVAtomics
    known_relocations = relocations.ALL
    offset_relocation = relocations.PC32
    integer_abi: str

    def __init__(self, cpu: str | None, abi: str | None) -> None:
        self.cpu = cpu or f"rv{self.bits}gc"
        self.extensions = self.parse_cpu()
        hardware = "d" if "d" in self.extensions else "f" if "f" in self.extensions else ""
        self.abi = abi or self.integer_abi + "d" * (hardware == "d")
        abis = {self.integer_abi + end: size for end, size in FLOAT_ABIS.items() if size <= FLOAT_ABIS[hardware]}
        if self.abi not in abis:
            raise Error(f"{self.cpu} has no ABI {abi!r}; it has {', '.join(abis)}")
        self.float_abi, self.compressed = abis[self.abi], "c" in self.extensions
        self.float_sizes = tuple(size for size in (4, 8) if size <= FLOAT_ABIS[hardware])
        self.model = DataModel(word=self.word, char_signed=False)
        file = self.register_file = Registers(self.word, FLOAT_ABIS[hardware])
        self.registers, self.sp, self.zero, self.link = file.named, file["sp"], file["zero"], file["ra"]
        # a0 to a5 come first because compressed instructions can name them.
        self.banks = {kind: file.series(f"{f}a") + file.series(f"{f}t") + file.series(f"{f}s")
                      for kind, f in (("int", ""), ("float", "f"))}  # fmt: skip
        self.banks["vector"] = file.groups[1]
        self.callee_saved = dict.fromkeys(file.series("s"), self.word)
        self.callee_saved |= dict.fromkeys(file.series("fs") if self.float_abi else (), self.float_abi)
        self.frame_pointer = file["s0"]
        self.scratch = file.series("t")[:1:-1]
        self.code_align = 2 if self.compressed else 4
        self.syntax = assembly.syntax(self.bits, self.extensions)
        self.elf = ElfFormat(243, self.compressed | self.float_abi // 2, self.attributes())
        self.gnu_triples = (f"{self.name}-linux-gnu",)
        letters = "".join(name for name in "imafdc" if name in self.extensions)  # clang may not know newer ones
        self.clang_flags = (f"--target={self.gnu_triples[0]}", f"-march=rv{self.bits}{letters}", f"-mabi={self.abi}")
        self.emulation = emulation(self.bits)

    def parse_cpu(self) -> set[str]:
        found = re.fullmatch(rf"rv{self.bits}([ig][a-y]*)((?:z[a-z]+)?(?:_z[a-z]+)*)", self.cpu)
        if not found:
            raise Error(f"{self.name} has no CPU {self.cpu!r}; give one as gcc's -march does, as rv{self.bits}imac_zbb")
        named = [*found[1], *filter(None, found[2].split("_"))]
        extensions = {implied for name in named for implied in IMPLIES.get(name, name).split()}
        for name in sorted(extensions - VERSIONS.keys()):
            raise Error(f"the extension {name!r} in {self.cpu} is not known; those known are {', '.join(VERSIONS)}")
        return extensions

    def attributes(self) -> tuple[str, int, bytes]:
        arch = "_".join(name + version for name, version in VERSIONS.items() if name in self.extensions)
        tags = b"\x04\x10" + f"\x05rv{self.bits}{arch}\0".encode()  # the stack's alignment, and the ISA
        return attributes_section(".riscv.attributes", "riscv", tags)

    def c_convention(self, signature: Signature, layout: Layout) -> Convention:
        return abi.convention(signature, layout, self.register_file, self.float_abi, self.callee_saved)

    def convention(self, signature: Signature, layout: Layout) -> Convention:
        """Not even a regs= function keeps vector registers: to save them around a call would trap without V."""
        convention = super().convention(signature, layout)
        return convention._replace(kept={r: size for r, size in convention.kept.items() if r.bank != "vector"})

    @cached_property
    def native(self) -> InstructionSet:
        from .native import RiscVInstructions

        return RiscVInstructions(self)

    def encode(self, texts: Sequence[str]) -> list[bytes]:
        return [encode(text, self.bits, self.compressed) for text in texts]

    def far_steps(self, text: str) -> list[str]:
        """The two instructions of a call, tail, jump or lla."""
        mnemonic, values = parse(text)
        if (mnemonic, len(values)) not in FAR:
            raise Error(f"{mnemonic} does not take {len(values)} operands")
        through, second = FAR[mnemonic, len(values)]
        if through.format(*values) == "zero":
            raise Error(f"{mnemonic} needs a register other than zero")
        return [f"auipc {through.format(*values)}, 0", second.format(*values)]

    def long(self, text: str) -> bytes:
        """An instruction that names an address, compressed only if it is spelt so."""
        if text.startswith(tuple(f"{mnemonic} " for mnemonic, _ in FAR)):
            return b"".join(map(self.long, self.far_steps(text)))
        return encode(text.replace(REF, "0"), self.bits, text.startswith("c."))

    def reference(self, text: str, relocation: Relocation) -> Form:
        return Form(self.long(text), relocation)

    def branch_relocation(self, text: str) -> Relocation:
        if text.startswith("c."):
            return relocations.SHORT_JUMP if text.startswith("c.j") else relocations.SHORT_BRANCH
        return relocations.JAL if text.startswith("j") else relocations.BRANCH

    def branch_forms(self, text: str, scratch: Register | None) -> Sequence[Form]:
        code = self.long(text)
        if len(code) != 4:
            return [Form(code, relocations.CALL if len(code) == 8 else self.branch_relocation(text))]
        forms = [Form(code, self.branch_relocation(text))]
        if len(short := self.encode([text.replace(REF, "0")])[0]) == 2:
            forms.insert(0, Form(short, self.branch_relocation(f"c.{text}")))
        if text.startswith("j ") and scratch:
            far = f"jump {REF}, {scratch}"
            forms.append(Form(self.long(far), relocations.CALL, text=far))
        return forms

    def padding(self, size: int) -> bytes:
        return bytes(size % 2) + b"\x01\x00" * (size % 4 // 2) + b"\x13\x00\x00\x00" * (size // 4)


class RiscV64(RiscV):
    name = "riscv64"
    bits = 64
    integer_abi = "lp64"
    pointer_relocation = relocations.ABS64


class RiscV32(RiscV):
    name = "riscv32"
    bits = 32
    integer_abi = "ilp32"
    pointer_relocation = relocations.ABS32
