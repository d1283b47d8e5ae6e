"""The armv7 target."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from spasm.abi import Convention
from spasm.errors import Error
from spasm.ir import REF, Register
from spasm.keystone import Keystone
from spasm.lang.layout import DataModel, Layout
from spasm.lang.types import Signature
from spasm.objfile.model import Object, Section
from spasm.objfile.relocation import Relocation
from spasm.target import ElfFormat, Form, Syntax, Target

from . import abi, relocations, unwind
from .atomics import A32Atomics, WordAtomics
from .emulation import EMULATION
from .frame import A32Framer
from .registers import IP, LR, NAMED, SP, D, R
from .select import A32Selector

if TYPE_CHECKING:
    from spasm.native import InstructionSet

KEYSTONE = Keystone("KS_ARCH_ARM", "KS_MODE_ARM", "KS_MODE_V8")  # only then does it know division
KEYSTONE.known |= {"b .+8": bytes.fromhex("000000ea"), ".word 0": bytes(4)}
OLD_KEYSTONE = Keystone("KS_ARCH_ARM", "KS_MODE_ARM")  # for what ARMv8 dropped, as most coprocessors
PC_AHEAD = 8  # of the instruction that reads it
EABI_5 = 0x05000000
ATTRIBUTES = {
    6: 10,  # ARMv7,
    7: ord("A"),  # for applications
    8: 1,  # A32
    9: 2,  # Thumb-2, which a linker's veneers may use
    10: 5,  # VFPv4
    12: 2,  # NEON with fused multiply-add
    20: 1,  # denormal numbers,
    23: 3,  # and all the rest of IEEE 754
    24: 1,  # needs doublewords aligned,
    25: 1,  # and keeps the stack so
    26: 2,  # an enum is an int
    28: 1,  # floats travel in float registers
    34: 1,  # unaligned access
    44: 2,  # division
}
PREAMBLE = (
    ".syntax unified", ".cpu cortex-a15", ".fpu neon-vfpv4", ".arm",
    *(f".eabi_attribute {tag}, {value}" for tag, value in ATTRIBUTES.items() if 20 <= tag <= 34),
)  # fmt: skip
ARMV8 = r"aes|sha|crc32|lda|stl|hlt|sevl|vsel|vm(ax|in)nm|vrint|vcvt[anpm]\.|vmull\.p64|d[ms]b \w*ld|vcvt[bt]\S*f64"
DISPUTED = (  # spellings that GNU as or clang refuses, or that they encode differently
    r"udf$|mul\w* \w+, \w+$|push\w* \{sp\}|.*(@|mvfr2|\bcr\d|\b(\w+)-\2\b)|m[cr]+2?\w* (\d|.*(r15|pc|\{))|mrc2"
    r"|vmov\w* .*\[|vmov\w\w\.[su]|vmov\S* \w+, #?\d+$(?<!#0)|v(mov|mvn|orr|bic|and|orn)\.[isu]\S* \w+, #?(-|0x|[1-9])"
)


def both_take(text: str) -> bool:
    """Whether GNU as and clang, told of ARMv7, will make SPASM's bytes of it."""
    return not (re.match(DISPUTED, text, re.I) or re.match(ARMV8, text))


def attributes(tags: dict[int, int]) -> tuple[str, int, bytes]:
    body = bytes(byte for pair in tags.items() for byte in pair)
    vendor = b"aeabi\0\x01" + (5 + len(body)).to_bytes(4, "little") + body
    return ".ARM.attributes", 0x70000003, b"A" + (4 + len(vendor)).to_bytes(4, "little") + vendor


class ArmV7(Target):
    name = "armv7"
    family = "arm"
    bits = 32
    gnu_triples = ("arm-linux-gnueabihf",)
    clang_flags = ("--target=arm-linux-gnueabihf", "-march=armv7ve", "-mfpu=neon-vfpv4")
    model = DataModel(word=4, char_signed=False, padding_bits_align=True, vector_align=8)
    registers = NAMED
    sp, link = SP, LR
    callee_saved = abi.KEPT
    stack_align = 8
    unaligned = ("int",)
    call_scratch = (IP,)
    scratch = R[11:3:-1]  # not ip, which may be all that is left for a tail call's address
    selector = A32Selector
    framer = A32Framer
    atomics: type[WordAtomics] = A32Atomics
    frame_pointer = R[11]
    elf = ElfFormat(40, EABI_5, attributes(ATTRIBUTES), "$a", "$d", implicit_addends=True)
    pointer_relocation = relocations.ABS32
    offset_relocation = relocations.REL32
    code_align = instruction_unit = 4
    syntax = Syntax(PREAMBLE, understood=both_take, unit=(".inst", 4))
    emulation = EMULATION

    def __init__(self, cpu: str | None, abi: str | None) -> None:
        self.cpu, self.abi = cpu or "armv7ve+simd", abi or "aapcs-linux"
        if not re.fullmatch(r"armv7ve\+simd|armv8(\.\d)?-a(\+(crc|simd|crypto))*", self.cpu):
            raise Error(f"armv7 has no CPU {cpu!r}; it needs division, VFPv4 and NEON, as armv7ve+simd or armv8-a has")
        if self.abi != "aapcs-linux":
            raise Error(f"armv7 has no ABI {abi!r}; it has aapcs-linux, with hard floats")
        self.banks = {"int": (*R[:4], IP, LR, *R[4:12]), "float": D}
        self.relocations = {relocation.number: relocation for relocation in relocations.ALL}

    @cached_property
    def native(self) -> InstructionSet:
        from .by_hand import a32_by_hand
        from .encode import Encoder, a32_rules
        from .native import Arm32

        return Arm32(Encoder([KEYSTONE, OLD_KEYSTONE], ["CS_MODE_ARM"], a32_rules, a32_by_hand))

    def c_convention(self, signature: Signature, layout: Layout) -> Convention:
        return abi.convention(signature, layout, hard_float=True)

    def encode(self, texts: Sequence[str]) -> list[bytes]:
        return [b"".join([KEYSTONE.encode(part) for part in text.split("; ")]) for text in texts]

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

    def unwind_sections(self, obj: Object) -> Iterable[Section]:
        return unwind.index_sections(obj)

    def padding(self, size: int) -> bytes:
        return bytes(size % 4) + bytes.fromhex("00f020e3") * (size // 4)
