"""Native instructions: their bytes and their effects, both from iced-x86."""

from __future__ import annotations

import re

import iced_x86 as iced

from spasm.base.errors import Error
from spasm.ir.code import REF, SLOT
from spasm.ir.relocation import Form
from spasm.target.facts import UPDATES
from spasm.target.native import (
    Effects,
    InstructionSet,
    Spelling,
    Statement,
)
from spasm.target.selector import Selector

from . import relocations
from .cpus import X86Processor
from .encoding.effects import effects_of, literal_matters
from .encoding.encode import Encoder, shape_of
from .encoding.forms import literal_class
from .select.vectors import X86Selector
from .spell import GROUPS, SETS_SP, TAKES_TARGET, Speller, mnemonic_of

# A displacement's value changes neither the size of the memory nor the effects, unless the result is the stack pointer.
DISPLACEMENT = re.compile(r"(?<=\w) [-+] [1-9][0-9]{0,3}\]")


class X86Instructions(InstructionSet):
    comment = "#|//"

    def __init__(self, target: X86Processor) -> None:
        self.target, self.encoder = target, Encoder(target.bits)
        self.known_effects: dict[tuple[str, int | None], Effects] = {}

    def encode(self, text: str) -> bytes:
        return self.encoder.encode(text)

    def decoded(self, text: str) -> iced.Instruction:
        text = text.replace(f" + {SLOT}", "").replace(f" + {REF}", "").replace(f"[{REF}]", "[0]")
        try:
            return self.encoder.encodings(_general(text))[0].ins
        except Error:  # try the text as written, so that the message quotes that
            return self.encoder.encodings(text)[0].ins

    def effects(self, text: str) -> Effects:
        if found := re.match(r"call 1f; 1: pop (\w+)", text):
            return Effects((), {self.target.registers[found[1].upper()].register: 4}, facts=UPDATES)
        shape, value = shape_of(_general(text))
        if shape[1] is not None and (SETS_SP.search(text) or literal_matters(mnemonic_of(text), value)):
            shape = text, None
        if shape not in self.known_effects:
            effects = effects_of(self.decoded(text), self.target.registers)
            unsettled = (SLOT in text or REF in text) and mnemonic_of(text) == "lea"
            self.known_effects[shape] = effects._replace(grows=None) if unsettled else effects
        return self.known_effects[shape]

    def mentions(self, text: str) -> list[str]:
        words = super().mentions(text)
        if group := GROUPS.get(mnemonic_of(text)):
            place, count = group
            operands = re.split(r",(?! *\{\{)", text.upper())
            if place < len(operands) and (found := re.search(r"\b(K|[XYZ]MM)(\d+) *$", operands[place])):
                words += [f"{found[1]}{int(found[2]) // count * count + n}" for n in range(count)]
        return words

    def branch_forms(self, text: str) -> list[Form]:
        """The encodings of a branch to `REF`. The distance is in the last bytes of each."""
        forms = []
        for code, ins in self.encoder.encodings(text):
            size = 1 if ins.op_code().op_code_string.endswith("cb") else 4
            forms.append(Form(code, relocations.PC8 if size == 1 else relocations.PC32, len(code) - size, -size))
        return forms

    def literal_class(self, mnemonic: str, value: int) -> int | None:
        return None if literal_matters(mnemonic, value) else literal_class(value)

    def takes_target(self, mnemonic: str) -> bool:
        return bool(TAKES_TARGET.fullmatch(mnemonic))

    def spell(self, statement: Statement, out: Selector) -> Spelling:
        assert isinstance(out, X86Selector)
        return Speller(statement, out, self.decoded).run()


def _general(text: str) -> str:
    """A text with the same effects, which many others share."""
    return text if SETS_SP.search(text) else DISPLACEMENT.sub(" + 1]", text)
