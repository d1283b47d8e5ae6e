"""Writes a statement's variables, memory, literals, symbols and blocks as an instruction's text."""

from __future__ import annotations

import re

from spasm.base.errors import Error
from spasm.ir.code import REF, Label, Ref, Reg, Register, Slot, parts_of
from spasm.target.native import Argument, AtSymbol, InMemory, InRegister, Spelling, Statement, escaped

from ..common.conditions import opposite
from . import relocations
from .encoding.aliases import WORDS
from .encoding.encode import PAIRED
from .encoding.forms import FORMS
from .encoding.parse import lane_bits, split_mnemonic
from .registers import FLOATS, NAMED, D, Q, R, S
from .select import A32Selector

BRANCHES = ("b", "bl", "blx")
VIEWS = {4: ("lane",), 8: ("lo", "hi"), 16: ("lo", "hi")}  # by the size of a float or vector register
HOLE = r"\{(v\d+)\[\w+\]\}"
TWO_PLACES = "one variable cannot fill both of these places; copy it to another"

RANGE = re.compile(r"\b([rsdq])(\d+)(?: *\[ *\d? *\])? *- *\1(\d+)\b")
# A pair of which only the first register is written out. A store-exclusive has its status before it.
HALF_A_PAIR = re.compile(r"(?:(?:ldrd|strd|ldrexd|ldaexd)\S*|st[rl]exd\S* +\S+ *,) *([^\s,]+) *, *\[", re.IGNORECASE)


def mentioned(text: str) -> list[str]:
    """The words of a spelling's operands, under their usual names, and the registers that they leave unsaid."""
    text = re.sub(r"\w+", lambda word: WORDS.get(word[0], word[0]), re.sub(HOLE, "?", text).lower())
    words = re.findall(r"\w+", text.partition(" ")[2])  # a type such as .s8 is no register
    for letter, first, last in RANGE.findall(text):
        words += [f"{letter}{n}" for n in range(int(first), min(int(last), 32))]
    if (pair := HALF_A_PAIR.match(text)) and re.fullmatch(r"r\d+", pair[1]):
        words.append(f"r{int(pair[1][1:]) + 1}")
    return [word.upper() for word in words]


class Speller:
    branches: tuple[str, ...] = BRANCHES
    paired: tuple[str, ...] = PAIRED
    near_address = staticmethod(relocations.near_address)

    def __init__(self, statement: Statement, out: A32Selector) -> None:
        self.mnemonic, self.parts, self.out = statement.mnemonic, list(statement.parts), out
        self.result = Spelling("", [], reusable=True)
        self.members: list[Reg] = []  # the registers in the statement's list in braces

    def spell(self) -> Spelling:
        if self.mnemonic == "adr":
            return self.address()
        self.name, self.condition, self.types = self.split()
        if self.name in self.branches and self.parts and isinstance(self.parts[-1], Label | AtSymbol):
            return self.branch()
        text = ""
        while self.parts:
            part = self.parts.pop(0)
            text += escaped(part) if isinstance(part, str) else self.operand(part, text)
        self.result.text = f"{self.mnemonic} {text.strip()}".strip()
        self.place_neighbours(text)
        if (pair := HALF_A_PAIR.match(self.result.text)) and re.fullmatch(HOLE, pair[1]):
            raise Error(f"{self.name} moves two registers; give a variable for each")
        return self.result

    def split(self) -> tuple[str, str, str]:
        return split_mnemonic(self.mnemonic)

    def operand(self, x: Argument, before: str) -> str:
        if isinstance(x, InRegister):
            return self.register(x, listed=before.count("{{") > before.count("}}"))
        if isinstance(x, InMemory):
            return self.memory(x)
        if isinstance(x, Label | AtSymbol):
            raise Error(f"{self.mnemonic} cannot hold an address; put it in a register with adr, or with B.mv")
        number = repr(x + 0)  # adding 0 turns a bool or an enum into a plain number
        return number if re.search(r"[\w#:@\[{+-]$", before) else f"#{number}"

    def register(self, x: InRegister, listed: bool) -> str:
        reg, view, lane = x.reg, x.view, ""
        is_int = reg.bank == "int"
        if view and (is_int or view not in VIEWS[reg.size] or (isinstance(reg, Register) and view not in reg.names)):
            raise Error(f"this has no view {view!r}; a q register and d0 to d15 have lo and hi, and an s has lane")
        if reg.virtual:
            self.result.regs.append(reg)
        if listed:
            self.members.append(reg)
        if not is_int and reg.size == 4 and not view and self.wants_lane():
            view = "lane"
        if view and reg.size == 8:
            self.result.confine(reg, D[:16], TWO_PLACES)
        if not is_int and (index := self.take_index()) is not None:
            lane = f"[{index}]"
            if reg.size == 16 and not view and index:
                half, within = divmod(int(index), 64 // (lane_bits(self.types) or 32))
                view, lane = "hi" if half else "lo", f"[{within if half < 2 else index}]"
        # An instruction that multiplies by a scalar has room for only the first few registers there.
        scalars = FLOATS[reg.size][: 4 * lane_bits(self.types) // reg.size] if lane or view == "lane" else ()
        if scalars and self.takes_scalar():
            self.result.confine(reg, scalars, TWO_PLACES)
        if listed and reg.size == 16 and not view:
            return f"{reg:lo}{lane}, {reg:hi}{lane}"
        return f"{reg:{view}}{lane}"

    def takes_scalar(self) -> bool:
        return any("scalar" in form.kinds for form in FORMS.get(self.name, ()))

    def wants_lane(self) -> bool:
        """A float that ends an instruction on vectors is its scalar."""
        after_vector = any(reg.size > 4 for reg in self.result.regs) and not self.parts
        return after_vector and (self.name == "vdup" or self.takes_scalar())

    def take_index(self) -> str | None:
        """Removes the `[n]` or `[]` that follows a register."""
        ahead = self.parts[:3]
        if len(ahead) == 3 and ahead[0] == "[" and isinstance(ahead[1], int) and isinstance(ahead[2], str):
            self.parts[:3] = [f"[{ahead[1]}{ahead[2]}"]
        following = self.parts[0] if self.parts else None
        if isinstance(following, str) and (found := re.match(r" *\[ *(\d*) *\]", following)):
            self.parts[0] = following[found.end() :]
            return found[1]
        return None

    def memory(self, x: InMemory) -> str:
        out, mem = self.out, x.mem
        if any(part.strip() if isinstance(part, str) else True for part in self.parts):
            raise Error("memory must be the last operand; to move a pointer, write its address out, as [$p]!")
        if self.name not in out.offsets:
            base = out.pointer(mem)
            self.result.regs.append(base)
            return f"[{base}]"
        if isinstance(mem.base, Slot) and self.mnemonic != self.name:  # the frame knows only the bare names
            mem = out.base_register(mem)
        access = out.address(mem, self.name, x.size or 1)
        self.result.regs += access.regs
        self.result.frame = access.frame
        return access.text

    def place_neighbours(self, text: str) -> None:
        """The allocator places each variable alone, so those that must be neighbours are given fixed registers."""
        regs = {reg.key: reg for reg in self.result.regs}
        operands = [operand.strip() for operand in text.split(",")]
        group, count = self.members, len(self.members)
        if listed := re.search(r"\{\{.*\}\}", text):
            items = re.sub(rf"({HOLE})(\[\d*\])?, \{{\2\[hi\]\}}", r"\1", listed[0])
            count = len(re.split("[,-]", items)) + ("-" in items)
        elif self.name in self.paired or (self.name == "vmov" and len(operands) == 4):
            first = 1 if self.name.startswith(("strex", "stlex")) else 0  # these start with their status
            candidates = operands if self.name == "vmov" else operands[first : first + 2]
            holes = [re.fullmatch(HOLE, operand) for operand in candidates]
            group, count = [regs[hole[1]] for hole in holes if hole], 2
            group = [reg for reg in group if (reg.bank == "int") == (self.name != "vmov")]
        if count < 2 or not any(reg.virtual for reg in group):
            return
        if len({reg for reg in group if reg.virtual}) != count or len({(r.bank == "int", r.size) for r in group}) > 1:
            raise Error("these registers must be neighbours: give different variables of one size, or no variables")
        self.result.reusable = False
        for reg, register in zip(group, self.neighbours(group), strict=True):
            self.result.confine(reg, (register,), TWO_PLACES)

    def neighbours(self, group: list[Reg]) -> tuple[Register, ...]:
        """A run that avoids the registers which the script names, if it can, and then those that need saving."""
        first, count = group[0], len(group)
        taken = parts_of(NAMED[word].register for word in mentioned(self.result.text) if word in NAMED)
        usable = [r for r in first.choices if taken.isdisjoint(r.parts)]
        bank = R if first.bank == "int" else {4: S, 8: D, 16: Q}[first.size]
        if first.bank == "int" and self.name not in self.paired:  # the registers of ldm and stm need only ascend
            bank = tuple(r for r in R if r in usable)
        step = 2 if self.name in self.paired else 1  # a pair starts at an even register
        runs = [bank[at : at + count] for at in range(0, len(bank) - count + 1, step)]
        runs = [run for run in runs if all(r in usable for r in run)]
        if not runs:
            raise Error("this instruction needs more registers than there are")
        named = parts_of(self.out.named)
        return min(runs[::-1], key=lambda run: [len(parts_of(run).intersection(x)) for x in (named, self.out.kept)])

    def branch(self) -> Spelling:
        *before, to = self.parts
        if any(not isinstance(part, str) or part.strip() for part in before) or self.types:
            raise Error(f"{self.mnemonic} takes one operand, where it goes")
        name = "b" if self.name == "b" else "bl"  # the linker makes it blx where the callee is Thumb code
        self.result.text = f"{name}{self.condition} {REF}"
        if name == "b" and self.condition:
            self.result.opposite = f"b{opposite(self.condition)} {REF}"
        if isinstance(to, AtSymbol):
            relocation = relocations.CALL if name == "bl" and not self.condition else relocations.JUMP
            self.result.ref = Ref(relocation, to.symbol.name, to.offset)
        elif self.name == "blx":
            raise Error("blx would run this block as Thumb code; use bl")
        return self.result

    def address(self) -> Spelling:
        """`adr` reaches any block, and any symbol."""
        parts = [part.strip() if isinstance(part, str) else part for part in self.parts]
        match [part for part in parts if part not in ("", ",")]:
            case [InRegister(reg=reg, view=""), Label() | AtSymbol() as to] if reg.bank == "int":
                self.result.regs.append(reg)
                name = f"{reg}"
            case [str(word), Label() | AtSymbol() as to] if re.fullmatch(r"\w+ *,", word):
                name = word.rstrip(" ,")
            case _:
                raise Error("adr takes a register, and a block or a symbol")
        if isinstance(to, Label):
            self.result.text = self.near_address(name)
        else:
            address = self.out.temp(4)
            self.out.symbol_address(address, to.symbol, 0)
            address = self.out.new("add", 4, address, to.offset) if to.offset else address
            self.result.regs.append(address)
            self.result.text = f"mov {name}, {address}"
        return self.result
