"""The armv7m target."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cached_property

from spasm.ir.code import REF, Ins, Register
from spasm.ir.relocation import Form, Relocation
from spasm.target.native import InstructionSet

from ..a32 import cpus
from ..a32.atomics import WordAtomics
from ..a32.emulation import EMULATION
from ..a32.frame import A32Framer
from ..a32.registers import R
from ..a32.target import ArmV7
from ..common.conditions import CONDITIONS
from . import immediates, relocations
from .encoding.encode import encode_selected
from .relocations import PC_AHEAD
from .select import ThumbSelector
from .shorten import shorten

CODES = {name: code for code, name in enumerate(CONDITIONS)} | {"cs": 2, "cc": 3}  # as a branch encodes them


def _halfwords(*values: int) -> bytes:
    return b"".join(value.to_bytes(2, "little") for value in values)


class ThumbFramer(A32Framer):
    offsets = immediates.OFFSETS


class ArmV7M(ArmV7):
    name = "armv7m"
    gnu_triples = ("arm-none-eabi",)
    selector = ThumbSelector
    framer = ThumbFramer
    atomics = WordAtomics
    frame_pointer = R[7]
    scratch = (*R[11:7:-1], *R[6:3:-1])
    code_align = instruction_unit = 2
    state, marker = "thumb", "$t"
    directive = ".inst.n", 2
    triples = r"(arm|thumb)(v7e?-?m)?-.*eabi(hf)?"
    bare_metal = handlers_are_functions = True
    known_cpus = cpus.MICROCONTROLLER
    cpu_hint = "it has armv7-m, armv7e-m, and with an FPU armv7e-m+fp, armv7e-m+fpv5 and armv7e-m+fp.dp"
    default_cpus = (("soft", "armv7-m"), ("softfp", "armv7e-m+fp"), ("hard", "armv7e-m+fp"))
    emulation = EMULATION._replace(
        modes=("UC_MODE_THUMB",), prepare=None, model="UC_CPU_ARM_CORTEX_M7", code_bit=1,
        accepts_file=cpus.is_for_microcontroller,
    )  # fmt: skip

    def default_abi(self, has_fpu: bool) -> str:
        return "softfp" if has_fpu else "soft"

    @cached_property
    def native(self) -> InstructionSet:
        from .native import ThumbInstructions

        return ThumbInstructions()

    def after_frame(self, code: list[Ins]) -> list[Ins]:
        return shorten(code, self)

    def encode(self, texts: Sequence[str]) -> list[bytes]:
        return [encode_selected(text) for text in texts]

    def reference(self, text: str, relocation: Relocation) -> Form:
        if relocation is relocations.MOVW:
            return Form(self.halves(text), relocation, more=((relocations.MOVT, 4, 0),))
        if relocation is relocations.JUMP19:
            return Form(_halfwords(0xF000 | CODES[text[1:3]] << 6, 0x8000), relocation, bias=-PC_AHEAD)
        code = _halfwords(0xF000, 0xD000 if relocation is relocations.CALL else 0x9000)
        return Form(code, relocation, bias=-PC_AHEAD)

    def halves(self, text: str) -> bytes:
        """The bytes of a text with a movw and a movt, with 0 for both halves of the address."""
        return encode_selected(re.sub(r":\w+:[^;]*", "0", text))

    def branch_forms(self, text: str, scratch: Register | None) -> Sequence[Form]:
        name, _, operands = text.partition(" ")
        name, _, width = name.partition(".")
        if name == "movw":
            return [Form(self.halves(text), relocations.HALVES, bias=-11)]
        if name in ("cbz", "cbnz"):
            code = _halfwords(0xB100 | (name == "cbnz") << 11 | int(operands[1]))
            return [Form(code, relocations.JUMP6, bias=-PC_AHEAD)]
        if name == "bl":
            return [self.reference(text, relocations.CALL)]
        condition = CODES.get(name[1:])
        narrow = Form(_halfwords(0xE000), relocations.JUMP11, bias=-PC_AHEAD)
        if condition is not None:
            narrow = Form(_halfwords(0xD000 | condition << 8), relocations.JUMP8, bias=-PC_AHEAD)
        wide = self.reference(text, relocations.JUMP if condition is None else relocations.JUMP19)
        wide = wide._replace(text=f"{name}.w {REF}")
        forms = {"n": [narrow], "w": [wide]}.get(width, [narrow, wide])
        if scratch and condition is None and not width:
            far = f"{relocations.distance(scratch.name, 12)}; add pc, {scratch.name}"
            forms.append(Form(self.halves(far), relocations.HALVES, bias=-12, text=far))
        return forms

    def padding(self, size: int) -> bytes:
        return bytes(size % 2) + _halfwords(0xBF00) * (size // 2)
