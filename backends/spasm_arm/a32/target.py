"""The armv7 target."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial
from itertools import islice

from spasm.base.errors import Error
from spasm.base.layout import DataModel, Layout
from spasm.base.types import Signature
from spasm.ir.abi import Convention
from spasm.ir.code import REF, Register, parts_of
from spasm.ir.relocation import Form, Relocation
from spasm.ir.sections import Line, Section, Symbol
from spasm.target.native import InstructionSet
from spasm.target.options import CFlags, Variant
from spasm.target.target import ElfFormat, Syntax, Target

from . import abi, cflags, cpus, relocations, unwind
from .abi import CALLEE_SAVED
from .atomics import A32Atomics, WordAtomics
from .emulation import EMULATION
from .encoding.assemblers import KEYSTONE_V8
from .facts import facts
from .frame import A32Framer
from .registers import IP, LR, NAMED, SP, D, R
from .select import A32Selector

PC_AHEAD = 8  # an instruction reads pc as its own address plus this
EABI_5, SOFT_FLOAT, HARD_FLOAT = 0x05000000, 0x200, 0x400  # flags of the ELF header
# The instructions that an assembler refuses when it is told of ARMv7.
ARMV8 = r"aes|sha|crc32|lda|stl|hlt|sevl|vsel|vm(ax|in)nm|vrint|vcvt[anpm]\.|vmull\.p64|d[ms]b \w*ld|vcvt[bt]\S*f64"
DISPUTED = (  # spellings that GNU as or clang refuses, or that they encode differently
    r"udf$|mul\w* \w+, \w+$|push\w* \{sp\}|.*(@|mvfr2|\bcr\d|\b(\w+)-\2\b)|m[cr]+2?\w* (\d|.*(r15|pc|\{))|mrc2"
    r"|vmov\w* .*\[|vmov\w\w\.[su]|vmov\S* \w+, #?\d+$(?<!#0)|v(mov|mvn|orr|bic|and|orn)\.[isu]\S* \w+, #?(-|0x|[1-9])"
)


def assemblers_agree(text: str) -> bool:
    """Whether GNU as and clang, told of ARMv7, will make SPASM's bytes of it."""
    return not (re.match(DISPUTED, text, re.I) or re.match(ARMV8, text))


class ArmV7(Target):
    name = "armv7"
    family = "arm"
    bits = 32
    gnu_triples: tuple[str, ...] = ("arm-linux-gnueabihf",)
    triples = r"(arm|thumb)(v[78](a|ve|l)?)?-.*eabi(hf)?"
    model = DataModel(word=4, char_signed=False, padding_bits_align=True, vector_align=8)
    sp, link = SP, LR
    stack_align = 8
    unaligned = ("int",)
    call_scratch = (IP,)
    scratch = R[11:3:-1]  # not ip, which may be all that is left for a tail call's address
    selector: type[A32Selector] = A32Selector
    framer = A32Framer
    facts = staticmethod(facts)
    atomics: type[WordAtomics] = A32Atomics
    frame_pointer = R[11]
    pointer_relocation = relocations.ABS32
    known_relocations = relocations.ALL
    offset_relocation = relocations.REL32
    code_align = instruction_unit = 4
    emulation = EMULATION._replace(accepts_file=lambda elf: not cpus.is_for_microcontroller(elf))
    state, marker = "arm", "$a"  # the assembler's directive for this code, and ELF's mapping symbol
    directive = ".inst", 4  # see `Syntax.unit`
    known_cpus = cpus.APPLICATION
    cpu_hint = "it needs division, and has armv7ve+simd and armv8-a, or with no FPU armv7ve"
    default_cpus = (("hard", "armv7ve+simd"), ("softfp", "armv7ve+simd"), ("soft", "armv7ve"))  # (ABI, CPU) pairs

    def __init__(self, cpu: str | None, abi: str | None) -> None:
        abi = abi and cpus.check_abi(self.name, abi)
        self.cpu = cpu or next(name for its_abi, name in self.default_cpus if abi in (its_abi, None, ""))
        found = cpus.find_cpu(self.cpu, self.known_cpus)
        if found is None:
            raise Error(f"{self.name} has no CPU {cpu!r}; {self.cpu_hint}")
        self.abi = abi or self.default_abi(bool(found.doubles))
        if self.abi == "hard" and not found.doubles:
            raise Error(f'the ABI hard passes floats in registers that the CPU {cpu} lacks; use abi="soft"')
        self.float_sizes = found.float_sizes
        self.banks = {"int": (*R[:4], IP, LR, *R[4:12]), "float": D[: found.doubles]}
        present = parts_of([*R, *self.banks["float"]])
        self.registers = {name: view for name, view in NAMED.items() if present.issuperset(view.register.parts)}
        self.callee_saved = {register: size for register, size in CALLEE_SAVED.items() if register in present}
        self.found = found
        self.describe(found)

    def chosen_by(self, flags: CFlags, cpu: str | None) -> tuple[str | None, str | None]:
        return cflags.choose(flags, cpu, self.default_cpus[-1 if flags.value("-mfpu") else 0][1], self.abi)

    def vary(self, variant: Variant) -> None:
        super().vary(variant)
        self.describe(self.found)

    def default_abi(self, has_fpu: bool) -> str:
        return "hard" if has_fpu else "soft"

    def describe(self, cpu: cpus.Cpu) -> None:
        """Say what the CPU and the ABI are, to linkers, assemblers, clang and `Machine`."""
        tags = cpus.abi_tags(self.abi, self.model.short_enums, bool(self.unaligned))
        self.elf = ElfFormat(40, EABI_5, cpus.attributes(cpu.tags | tags), self.marker, "$d", implicit_addends=True)
        self.elf = self.elf._replace(linked_flags=HARD_FLOAT if self.abi == "hard" else SOFT_FLOAT)
        arch = ".cpu cortex-a15" if cpu.arch == "armv7ve" else f".arch {cpu.arch}"  # clang 14 crashes at .arch armv7ve
        preamble = [".syntax unified", arch, f".fpu {cpu.fpu}", f".{self.state}"]
        preamble += [f".eabi_attribute {tag}, {value}" for tag, value in tags.items()]
        self.syntax = Syntax(tuple(preamble), understood=assemblers_agree, unit=self.directive)
        floats = (f"-mfpu={cpu.fpu}", f"-mfloat-abi={self.abi}") if cpu.doubles else ("-mfloat-abi=soft",)
        self.clang_flags = (f"--target={self.gnu_triples[0]}", f"-march={cpu.arch}", *floats)
        self.emulation = self.emulation._replace(abi_of=partial(cpus.abi_of, self.abi))

    @cached_property
    def native(self) -> InstructionSet:
        from .native import A32Instructions

        return A32Instructions()

    def c_convention(self, signature: Signature, layout: Layout) -> Convention:
        return abi.convention(signature, layout, self.abi == "hard")._replace(kept=self.callee_saved)

    def encode(self, texts: Sequence[str]) -> list[bytes]:
        groups = [text.split("; ") for text in texts]
        codes = iter(KEYSTONE_V8.encode_all([instruction for group in groups for instruction in group]))
        return [b"".join(islice(codes, len(group))) for group in groups]

    def reference(self, text: str, relocation: Relocation) -> Form:
        if relocation is relocations.MOVW_PREL:
            (code,) = self.encode([re.sub(r":\w+:[^;]*", "0", text)])
            return Form(code, relocation, bias=-16, more=((relocations.MOVT_PREL, 4, -12),))
        form = super().reference(text, relocation)
        if text.endswith(f".word {REF}"):
            return form._replace(at=len(form.code) - 4)
        return form._replace(bias=-PC_AHEAD)

    def branch_forms(self, text: str, scratch: Register | None) -> Sequence[Form]:
        if text.startswith("movw"):
            return [self.reference(text, relocations.MOVW_PREL)._replace(relocation=relocations.HALVES, more=())]
        return [self.reference(text, relocations.JUMP)]

    def trailing_data(self, line: Line) -> int:
        return 4 if "; .word " in line.text else 0

    def unwind_sections(self, symbols: Mapping[str, Symbol], lines: Mapping[str, list[Line]]) -> Iterable[Section]:
        return unwind.index_sections(symbols, lines)

    def padding(self, size: int) -> bytes:
        return bytes(size % 4) + bytes.fromhex("00f020e3") * (size // 4)
