"""Native instructions for Cortex-M. An IT block is one text, with "; " between its instructions."""

from __future__ import annotations

from collections.abc import Sequence

from spasm.base.errors import Error
from spasm.ir.code import REF, SLOT, Facts
from spasm.ir.relocation import Form
from spasm.target.native import Effects, InstructionSet, Spelling, Statement
from spasm.target.selector import Selector

from ..a32.encoding.effects import effects
from ..a32.encoding.parse import Operand
from ..a32.native import A32Instructions, popping_link
from ..a32.select import A32Selector
from ..a32.spell import mentioned
from ..common.facts import TESTED
from . import relocations
from .encoding.encode import IT, block, encode_one, jumps, split_mnemonic
from .spell import ThumbSpeller


class ThumbInstructions(InstructionSet):
    comment = r"//|@"
    literal_ranges = A32Instructions.literal_ranges

    def governs(self, mnemonic: str) -> int:
        return len(mnemonic) - 1 if IT.fullmatch(mnemonic) else 0

    def encode(self, text: str) -> bytes:
        first, *rest = text.split("; ")
        if not self.governs(_mnemonic(first)):
            return encode_one(text, False).code
        code, conditions = block(first)
        if len(rest) != len(conditions):
            raise Error("adr takes several instructions, so it cannot be in an IT block")
        for place, (line, condition) in enumerate(zip(rest, conditions, strict=True), 1):
            instruction, more = encode_one(line, True)
            if instruction.condition != condition:
                raise Error(f"`{line}` needs the condition {condition}, as instruction {place} of `{first}`")
            if jumps(instruction) and place < len(rest):
                raise Error(f"`{line}` may jump, so it must be the last instruction of its IT block")
            code += more
        return code

    def forms(self, text: str) -> Sequence[Form]:
        """In an IT block a branch has the encoding of one with no condition. The target knows the others."""
        if text.startswith("movw"):
            return ()
        code = self.encode(text.replace(REF, ".+4"))
        if "; " not in text:
            return ()
        start, _, last = text.rpartition("; ")
        name, condition, width, _ = split_mnemonic(_mnemonic(last))
        at = len(code) - len(encode_one(last.replace(REF, ".+4"), True).code)
        choices = {"w": relocations.CALL} if name == "bl" else {"n": relocations.JUMP11, "w": relocations.JUMP}
        forms = []
        for size, relocation in choices.items():
            if width in ("", size):
                branch = f"b{condition}.{size} " if name == "b" else f"{name}{condition} "
                whole = code[:at] + encode_one(branch + ".+4", True).code
                forms.append(Form(whole, relocation, at, -relocations.PC_AHEAD, f"{start}; {branch}{REF}"))
        return forms

    def effects(self, text: str) -> Effects:
        """A conditional instruction is taken to be in its IT block. `encode` sees whether it is."""
        if self.governs(_mnemonic(text)):
            return Effects((), {}, facts=Facts(TESTED[block(text)[1][0]]))
        if text.startswith("movw") and REF in text:  # the address of a block
            text = text.partition(",")[0] + ", #0"
        in_block = bool(split_mnemonic(_mnemonic(text)).condition)
        instruction, _ = encode_one(text.replace(REF, ".+4").replace(SLOT, "#0"), in_block)
        name, operands = instruction.name, instruction.operands
        if name in ("b", "bl", "cbz", "cbnz") and REF not in text:
            raise Error("SPASM places the code, so a distance means nothing; name a block or a symbol")
        if name in ("push", "pop"):
            stack = Operand("base", "", "r13!")
            instruction = instruction._replace(name="stmdb" if name == "push" else "ldm", operands=(stack, *operands))
        return effects(instruction)

    def mentions(self, text: str) -> list[str]:
        return mentioned(text)

    def spell(self, statement: Statement, out: Selector) -> Spelling:
        assert isinstance(out, A32Selector)
        return ThumbSpeller(statement, out).spell()

    def popping_link(self, text: str) -> str:
        return popping_link(text)

    def takes_target(self, mnemonic: str) -> bool:
        return mnemonic == "adr" or split_mnemonic(mnemonic).name in ThumbSpeller.branches


def _mnemonic(text: str) -> str:
    return text.partition(" ")[0].lower()
