"""Native instructions: their bytes and their effects, both from iced-x86."""

from __future__ import annotations

import re

import iced_x86 as iced

from spasm.base.errors import Error
from spasm.ir.code import REF, SLOT
from spasm.ir.relocation import Form
from spasm.target.native import (
    Effects,
    InstructionSet,
    Spelling,
    Statement,
)
from spasm.target.selector import Selector

from . import relocations
from .cpus import X86Processor
from .encoding.effects import effects_of
from .encoding.encode import Encoder, shape_of
from .encoding.forms import literal_class
from .select.vectors import X86Selector
from .spell import TAKES_TARGET, Speller

# A displacement's value changes neither what an instruction reads and writes, nor the size of its memory.
DISPLACEMENT = re.compile(r"(?<=\w) [-+] [1-9][0-9]{0,3}\]")


class X86Instructions(InstructionSet):
    comment = "#|//"

    def __init__(self, target: X86Processor) -> None:
        self.target, self.encoder = target, Encoder(target.bits)
        self.known_effects: dict[tuple[str, int | None], Effects] = {}

    def encode(self, text: str) -> bytes:
        return self.encoder.encode(text)

    def decoded(self, text: str) -> iced.Instruction:
        text = text.replace(f" + {SLOT}", "").replace(f" + {REF}", "")
        try:
            return self.encoder.encodings(DISPLACEMENT.sub(" + 1]", text))[0].ins
        except Error:  # try the text as written, so that the message quotes that
            return self.encoder.encodings(text)[0].ins

    def effects(self, text: str) -> Effects:
        if found := re.match(r"call 1f; 1: pop (\w+)", text):
            return Effects((), {self.target.registers[found[1].upper()].register: 4})
        shape = shape_of(DISPLACEMENT.sub(" + 1]", text))[0]
        if shape not in self.known_effects:
            self.known_effects[shape] = effects_of(self.decoded(text), self.target.registers)
        return self.known_effects[shape]

    def branch_forms(self, text: str) -> list[Form]:
        """The encodings of a branch to `REF`. The distance is in the last bytes of each."""
        forms = []
        for code, ins in self.encoder.encodings(text):
            size = 1 if ins.op_code().op_code_string.endswith("cb") else 4
            forms.append(Form(code, relocations.PC8 if size == 1 else relocations.PC32, len(code) - size, -size))
        return forms

    def literal_class(self, mnemonic: str, value: int) -> int:
        return literal_class(value)

    def takes_target(self, mnemonic: str) -> bool:
        return bool(TAKES_TARGET.fullmatch(mnemonic))

    def spell(self, statement: Statement, out: Selector) -> Spelling:
        assert isinstance(out, X86Selector)
        return Speller(statement, out, self.decoded).run()
