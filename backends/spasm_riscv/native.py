"""Native instructions. The encoder's tables say how each operand is used, so the effects come from them too."""

from __future__ import annotations

import re
from collections.abc import Sequence

from spasm.base.errors import Error
from spasm.ir.code import REF, SLOT, Global, Label, Mem, Ref, Reg, Register
from spasm.target.native import (
    Argument,
    AtSymbol,
    Effects,
    InMemory,
    InRegister,
    InstructionSet,
    Spelling,
    Statement,
    escaped,
)
from spasm.target.primitives import OPPOSITE
from spasm.target.selector import Selector

from . import relocations
from .cpus import RiscVProcessor
from .encoding.encode import Row, encode, match, parse, rows_of
from .encoding.fields import FIELDS, IMM12, SYNONYMS, VECTORS
from .encoding.pseudo import COMPARISONS, FAR_MNEMONICS, expand, far_steps
from .encoding.vector_opcodes import APART, segments, span
from .facts import of_mnemonic
from .registers import VECTOR_SIZE
from .select.vectors import RiscVSelector

BRANCH = re.compile(r"((?:c\.)?b)(eq|ne|ltu?|geu?|gtu?|leu?)(z?)")
JUMPS = ("j", "jal", "c.j", "c.jal")
STEPS = ("add", "addi", "c.addi", "c.addi16sp")  # with a number, these move the stack by it
FLOWS = {"ecall": "system", "ebreak": "system", "scall": "system", "sbreak": "system", "unimp": "stop",
         "ret": "return", "mret": "return", "sret": "return", "dret": "return"}  # fmt: skip
RESERVATIONS = {"lr.": "open", "sc.": "close"}
# With one register for both sources, the result does not depend on it.
IDIOMS = {"xor", "sub", "subw", "vxor.vv", "vsub.vv", "vmxor.mm", "vmxnor.mm", "vmclr.m", "vmset.m"}
TWO_PLACES = "one variable cannot fill both of these places; copy it to another"
FIRST_OF_LIST = 24  # the variables of a segment load or store go in v24 and up


class RiscVInstructions(InstructionSet):
    comment = "#|//"
    literal_ranges = dict.fromkeys(["addi", "addiw", "andi", "ori", "xori", "slti", "sltiu"], IMM12)

    def __init__(self, target: RiscVProcessor) -> None:
        self.target, self.file, self.fields = target, target.register_file, FIELDS[target.bits]

    def takes_target(self, mnemonic: str) -> bool:
        return mnemonic in JUMPS or mnemonic in FAR_MNEMONICS or bool(BRANCH.fullmatch(mnemonic))

    def encode(self, text: str) -> bytes:
        if (mnemonic := parse(text)[0]) in FAR_MNEMONICS:
            raise Error(f"{mnemonic} takes a block, or a function or data that is declared, in B.asm or B.op")
        compressed = self.target.compressed or mnemonic.startswith("c.")
        return b"".join(encode(step, self.target.bits, compressed) for step in expand(text, self.target.bits))

    def effects(self, text: str) -> Effects:
        unsettled = REF in text or SLOT in text
        if REF in text and parse(text)[0] in FAR_MNEMONICS:
            steps = far_steps(text)
        else:
            self.encode(text := text.replace(REF, "0").replace(SLOT, "0"))
            steps = expand(text, self.target.bits)
        reads: list[Register] = []
        writes: dict[Register, int] = {}
        for step in steps:
            effects = self.step_effects(step)
            reads += [register for register in effects.reads if register not in writes]
            writes |= effects.writes
        if len(steps) > 1:  # the last step is no return and no move of the stack, as it takes what the others made
            flow = "jump" if effects.flow == "return" else effects.flow
            return effects._replace(reads=reads, writes=writes, flow=flow, early_clobber=True, grows=None)
        return effects._replace(grows=None) if unsettled else effects

    def mentions(self, text: str) -> list[str]:
        words = super().mentions(text)
        if text.startswith("v"):
            mnemonic, values = parse(text)
            rows = rows_of(COMPARISONS.get(mnemonic, mnemonic), self.target.bits, False)
            for at, field in next((row.fields for row in rows if row.arity == len(values)), ()):
                if field.shape and values[at] in VECTORS:
                    covered = self.file.run(self.file[str(values[at])], span(mnemonic, at, field.shape))
                    words += [register.name.upper() for register in covered]
        return words

    def step_effects(self, text: str) -> Effects:
        """A vector operand is given as the fewest registers that it can cover; select/vtype.py finds the rest."""
        mnemonic, values = parse(text)
        row, _ = match(text, self.target.bits, mnemonic.startswith("c."))
        reads: list[Register] = []
        writes: dict[Register, int] = {}
        for at, value, field in row.operands(values):
            register = self.file.get(str(value).strip("()").removesuffix(".t"))
            if register is None or register is self.target.zero or not field.access:
                continue
            count = span(mnemonic, at, field.shape) if field.shape else 1
            covered = self.file.run(register, count) if field.shape else (register,)
            if "r" in field.access:
                reads += covered
            if field.access != "r":
                size = {"": register.size, "whole": count * VECTOR_SIZE}.get(field.shape, 0)
                writes |= dict.fromkeys(covered, size)
        if mnemonic in IDIOMS and len({*values[1:3]}) < 2:
            reads = [self.file["v0"]] if "v0.t" in values else []
        name = mnemonic.removeprefix("c.")
        flow = FLOWS.get(name, "branch" if BRANCH.fullmatch(mnemonic) else "next")
        if mnemonic in ("c.jal", "c.jalr"):
            writes[self.file["ra"]] = self.target.word
        if name in ("j", "jr", "jal", "jalr"):
            flow = "call" if writes else "return" if reads == [self.file["ra"]] else "jump"
        if flow == "system":
            writes[self.file["a0"]] = self.target.word
        # Groups of different widths may overlap only in ways that the allocator does not know.
        early_clobber = bool(APART.match(mnemonic)) or len({field.shape for _, field in row.fields} - {""}) > 1
        early_clobber &= any(register.bank == "vector" for register in writes)
        facts, reservation = of_mnemonic(mnemonic), RESERVATIONS.get(mnemonic[:3], "")
        by = values[-1] if mnemonic in STEPS and set(values[:-1]) == {"sp"} else None
        grows = -by if isinstance(by, int) else None
        return Effects(reads, writes, flow, early_clobber, facts.stores, reservation, facts, grows)

    def spell(self, statement: Statement, out: Selector) -> Spelling:
        assert isinstance(out, RiscVSelector)
        mnemonic, spelling = statement.mnemonic, Spelling("", [])
        out.uses_vectors |= mnemonic.startswith("v")
        spelling.reusable = not mnemonic.startswith("v") and not self.takes_target(mnemonic)
        rows = rows_of(COMPARISONS.get(mnemonic, mnemonic), self.target.bits, mnemonic.startswith("c."))
        parts = self.gather(mnemonic, statement.parts, spelling)
        operands = "".join(self.operand(mnemonic, part, rows, spelling, out) for part in parts)
        spelling.text = f"{escaped(mnemonic)} {operands.strip()}".strip()
        if mnemonic in STEPS and parse(spelling.text)[1][:1] == ["sp"]:
            spelling.reusable = False  # each literal moves the stack by its own amount
        if self.takes_target(mnemonic):
            self.add_target(mnemonic, parts, spelling, out)
        elif mnemonic.startswith("v"):
            self.fit_vectors(mnemonic, parts, rows, spelling)
        # The 3-bit register fields of a compressed instruction name only x8 to x15, or f8 to f15.
        if any(field.access and len(field.values) == 8 for row in rows for _, field in row.fields):
            eight = tuple(register for register in self.file.values() if 8 <= register.number % 32 < 16)
            for reg in spelling.regs:
                if reg.bank != "vector":
                    spelling.confine(reg, eight, TWO_PLACES)
        return spelling

    def gather(self, mnemonic: str, parts: Sequence[str | Argument], spelling: Spelling) -> Sequence[str | Argument]:
        """Put a list of variables in consecutive registers, and leave the first to stand for them."""
        count = segments(mnemonic)
        if count == 1 or not parts or not isinstance(parts[0], str) or parts[0].strip() != "{":
            return parts
        regs = [part.reg for part in parts[1 : 2 * count : 2] if isinstance(part, InRegister) and not part.view]
        punctuation = "".join(str(part) for part in parts[2 : 2 * count + 1 : 2]).replace(" ", "")
        singles = {reg for reg in regs if reg.virtual and reg.bank == "vector" and reg.size == VECTOR_SIZE}
        if len(singles) != count or not punctuation.startswith("," * (count - 1) + "}"):
            raise Error(f"{mnemonic} takes a list of {count} different vector variables, of up to 16 bytes each")
        spelling.regs += regs
        for n, reg in enumerate(regs):
            spelling.confine(reg, (self.file[f"v{FIRST_OF_LIST + n}"],), TWO_PLACES)
        return [parts[1], str(parts[2 * count]).replace("}", "", 1), *parts[2 * count + 1 :]]

    def operand(
        self, mnemonic: str, part: str | Argument, rows: Sequence[Row], spelling: Spelling, out: RiscVSelector
    ) -> str:
        if isinstance(part, str):
            return escaped(part)
        if isinstance(part, float):
            raise Error(f"no instruction takes a float such as {part}; B.mv it to a variable")
        if isinstance(part, int):
            return str(int(part)) if part.bit_length() <= 64 else hex(part)
        if isinstance(part, InRegister):
            if part.view and part.view not in _home(part.reg).names:
                raise Error(f"there is no view {part.view!r} here; the registers of a vector group are r0, r1, ...")
            spelling.regs.append(part.reg)
            return f"{part.reg:{part.view}}"
        if isinstance(part, Label | AtSymbol) and self.takes_target(mnemonic):
            return REF
        if isinstance(part, Label):
            raise Error(f"{mnemonic} takes no block; to get a block's address, use lla")
        fields = [field for row in rows for _, field in row.fields]
        if rows and not any(str(field.values[0]).startswith("(") for field in fields):
            raise Error(f"{mnemonic} takes no memory or address; B.mv it to a variable")
        mem, size = (part.mem, part.size) if isinstance(part, InMemory) else (Mem(part.symbol, part.offset), 0)
        if any(field is self.fields[name] for field in fields for name in ("imm", "store")) or mnemonic[:2] == "c.":
            access = out.address(mem, size)
            spelling.regs += access.regs
            spelling.frame = access.frame
            return access.text
        spelling.regs.append(base := out.pointer(mem))
        return f"({base})"

    def add_target(self, mnemonic: str, parts: Sequence[str | Argument], spelling: Spelling, out: Selector) -> None:
        targets, values = [part for part in parts if isinstance(part, Label | AtSymbol)], parse(spelling.text)[1]
        if len(targets) != 1 or values[0 if mnemonic == "jump" else -1] != REF:
            raise Error(f"{mnemonic} takes a block, or a function or data that is declared; see B.blk and B.extern")
        if mnemonic in FAR_MNEMONICS:
            far_steps(spelling.text)  # refuses the wrong number of operands
        (to,), branch = targets, BRANCH.fullmatch(mnemonic)
        if branch:
            spelling.opposite = spelling.text.replace(mnemonic, branch[1] + OPPOSITE[branch[2]] + branch[3], 1)
        if isinstance(to, Label):
            return
        if mnemonic in ("la", "lla"):
            d = spelling.regs[0] if spelling.regs else self.file.get(SYNONYMS.get(str(values[0]), str(values[0])))
            if d is None or d.bank != "int":
                raise Error(f"{mnemonic} puts an address in an integer register")
            self.load_address(d, Global(to.symbol.name, to.symbol.near or mnemonic == "lla"), to.offset, spelling, out)
        else:
            relocation = relocations.CALL if mnemonic in FAR_MNEMONICS else relocations.branch_relocation(mnemonic)
            spelling.ref = Ref(relocation, to.symbol.name, to.offset)

    def load_address(self, d: Reg, symbol: Global, offset: int, spelling: Spelling, out: Selector) -> None:
        """Spell la or lla. They need no register but `d`, so that start-up code can use them."""
        assert isinstance(out, RiscVSelector)
        out.symbol_address(d, symbol, offset if symbol.near else 0, upper=d)
        if offset and not symbol.near:
            out.add(out.word, d, d, offset)
        last = out.code.pop()
        spelling.text, spelling.ref, spelling.regs = last.text, last.ref, [*last.defs, *last.uses]

    def fit_vectors(
        self, mnemonic: str, parts: Sequence[str | Argument], rows: Sequence[Row], spelling: Spelling
    ) -> None:
        """Send a mask to v0, and refuse a variable that is too small whatever vtype is."""
        values = parse(spelling.text)[1]
        given = {f"{part.reg:{part.view}}": part for part in parts if isinstance(part, InRegister)}
        for at, field in next((row.fields for row in rows if row.arity == len(values)), ()):
            part = given.get(str(values[at]).removesuffix(".t"))
            if part is None or part.reg.bank != "vector":
                continue
            if field is self.fields["vm"] or field is self.fields["v0"]:
                if part.reg.size > VECTOR_SIZE or part.reg in spelling.needs:
                    raise Error("a mask is one register of its own; declare it as vec(bool_, n)")
                spelling.confine(part.reg, (self.file["v0"],), TWO_PLACES)
                if field is self.fields["vm"] and not spelling.text.endswith(".t"):
                    spelling.text += ".t"
            elif field.shape and part.reg.virtual and part.reg not in spelling.needs:
                count = span(mnemonic, at, field.shape)
                if int(part.view[1:] or 0) + count > part.reg.size // VECTOR_SIZE:
                    raise Error(f"{mnemonic} uses {count} registers here, so it needs {count * VECTOR_SIZE} bytes")


def _home(reg: Reg) -> Register:
    return reg if isinstance(reg, Register) else reg.choices[0]
