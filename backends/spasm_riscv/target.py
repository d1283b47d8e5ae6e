"""The RISC-V targets."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from spasm.base.errors import Error
from spasm.base.layout import DataModel, Layout
from spasm.base.types import Signature
from spasm.ir.abi import Convention
from spasm.ir.code import REF, Register
from spasm.ir.relocation import Form, Relocation
from spasm.target.native import InstructionSet
from spasm.target.options import CFlags
from spasm.target.target import ElfFormat, Target, attributes_section

from . import abi, assembly, relocations
from .cpus import VERSIONS, RiscVProcessor, known_part, parse_cpu
from .emulation import emulation
from .encoding.encode import encode
from .encoding.pseudo import FAR_MNEMONICS, far_steps
from .frame import RiscVFramer
from .registers import Registers
from .select.atomics import RiscVAtomics
from .select.vectors import RiscVSelector

FLOAT_ABIS = {"": 0, "f": 4, "d": 8}  # the size of the floats that travel in float registers
VARIANT_CC = 0x80  # STO_RISCV_VARIANT_CC


class RiscV(RiscVProcessor, Target):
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
        self.extensions = parse_cpu(self.cpu, self.bits)
        hardware = "d" if "d" in self.extensions else "f" if "f" in self.extensions else ""
        self.abi = abi or self.integer_abi + ("d" if hardware == "d" else "")
        abis = {self.integer_abi + end: size for end, size in FLOAT_ABIS.items() if size <= FLOAT_ABIS[hardware]}
        if self.abi not in abis:
            raise Error(f"{self.cpu} has no ABI {abi!r}; it has {', '.join(abis)}")
        self.float_abi = abis[self.abi]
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
        self.scratch = tuple(file[name] for name in ("t6", "t5", "t4", "t3", "t2", "s11", "s10", "s9", "s8", "s7"))
        self.code_align = 2 if self.compressed else 4
        self.syntax = assembly.syntax(self.bits, self.extensions)
        flags = self.compressed | self.float_abi // 2  # EF_RISCV_RVC is 1, and the float ABIs f and d are 2 and 4
        self.elf = ElfFormat(243, flags, self.attributes(), "$x", "$d", variant_mark=VARIANT_CC)
        self.gnu_triples = (f"{self.name}-linux-gnu",)
        letters = "".join(name for name in "imafdc" if name in self.extensions)  # clang may not know newer ones
        self.clang_flags = (f"--target={self.gnu_triples[0]}", f"-march=rv{self.bits}{letters}", f"-mabi={self.abi}")
        self.emulation = emulation(self.bits)

    def chosen_by(self, flags: CFlags, cpu: str | None) -> tuple[str | None, str | None]:
        march = flags.value("-march")
        if flags.value("-mcpu") and not (march or cpu):
            raise Error("SPASM does not know which extensions a core has; add -march")
        return known_part(march) if march else cpu, flags.value("-mabi")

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

    def encode_long(self, text: str) -> bytes:
        """An instruction that names an address, compressed only if it is spelt so."""
        if text.partition(" ")[0] in FAR_MNEMONICS:
            return b"".join(map(self.encode_long, far_steps(text)))
        return encode(text.replace(REF, "0"), self.bits, text.startswith("c."))

    def reference(self, text: str, relocation: Relocation) -> Form:
        return Form(self.encode_long(text), relocation)

    def branch_forms(self, text: str, scratch: Register | None) -> Sequence[Form]:
        code = self.encode_long(text)
        if len(code) != 4:
            return [Form(code, relocations.CALL if len(code) == 8 else relocations.branch_relocation(text))]
        forms = [Form(code, relocations.branch_relocation(text))]
        if len(short := self.encode([text.replace(REF, "0")])[0]) == 2:
            forms.insert(0, Form(short, relocations.branch_relocation(f"c.{text}")))
        if text.startswith("j ") and scratch:
            far = f"jump {REF}, {scratch}"
            forms.append(Form(self.encode_long(far), relocations.CALL, text=far))
        return forms

    def padding(self, size: int) -> bytes:
        """Zeros up to an even address, then c.nop up to a multiple of 4, then nop."""
        return bytes(size % 2) + b"\x01\x00" * (size % 4 // 2) + b"\x13\x00\x00\x00" * (size // 4)


class RiscV64(RiscV):
    name = "riscv64"
    bits = 64
    triples = "riscv64(-.*)?"
    integer_abi = "lp64"
    pointer_relocation = relocations.ABS64


class RiscV32(RiscV):
    name = "riscv32"
    bits = 32
    triples = "riscv32(-.*)?"
    integer_abi = "ilp32"
    pointer_relocation = relocations.ABS32
