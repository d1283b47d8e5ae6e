"""Writes a native statement's variables, memory, symbols and blocks as A64 operands."""

from __future__ import annotations

import re

from spasm.base.errors import Error
from spasm.ir.code import REF, Label, Mem, Ref, Reg, Register
from spasm.target.native import Argument, AtSymbol, InMemory, InRegister, Spelling, Statement, escaped
from spasm.target.primitives import Access

from ..common.conditions import opposite
from . import relocations
from .encoding.aliases import CONDITION, SYNONYMS
from .registers import FLOAT_VIEWS, NAMED, VIEWS, V, X
from .select import A64Selector

CONDITIONAL = re.compile(rf"b\.?({CONDITION}|cs|cc|al|nv)")
TAKES_TARGET = re.compile(rf"bl?|[ct]bn?z|adrp?|{CONDITIONAL.pattern}")
WHOLE_VECTOR = re.compile(r"(ld|st)(u?r|n?p)")  # these move a vector as one q or d
BYTEWISE = re.compile(r"and|orr|orn|eor3?|bic|bcax|not|mvn|mov|bsl|bi[tf]|aes\w+")  # these have only byte lanes
ARRANGEMENTS = ("8b", "16b", "2h", "4h", "8h", "2s", "4s", "1d", "2d", "1q")
SIZES = {"b": 1, "h": 2, "w": 4, "s": 4, "x": 8, "d": 8, "q": 16}
MODIFIERS = {
    ("adrp", ":got:"): relocations.GOT_PAGE,
    ("ldr", ":got_lo12:"): relocations.GOT_LOW,
    ("add", ":lo12:"): relocations.ADD_LOW,
}
HOLE = r"\{(\w+)\[(\w)\]\}"


class Speller:
    def __init__(self, statement: Statement, out: A64Selector) -> None:
        self.name, self.parts, self.listed = statement
        self.out, self.result = out, Spelling(f"{escaped(self.name)} ", [], reusable=True)

    def spell(self) -> Spelling:
        result = self.result
        for at, part in enumerate(self.parts):
            if isinstance(part, str):
                result.text += escaped(part)
                continue
            following = "".join(part if isinstance(part, str) else "$" for part in self.parts[at + 1 :])
            spelt = self.operand(part, following.strip())
            result.text += spelt
        result.text = result.text.rstrip()
        self.place_lists()
        if re.match(r"(add|sub) +sp\b", result.text, re.IGNORECASE):  # each literal moves the stack by its own amount
            result.reusable = False
        if REF in result.text:
            result.opposite = self.opposite()
        return result

    def operand(self, x: Argument, following: str) -> str:
        if isinstance(x, InRegister):
            return self.register(x, following)
        if isinstance(x, InMemory):
            if following:
                raise Error("nothing may follow a memory operand; to move a pointer, write `[$p], #8` or `[$p, #8]!`")
            access = self.memory(x.mem)
            self.result.regs += access.regs
            self.result.frame = access.frame
            return access.text
        if isinstance(x, AtSymbol):
            return self.symbol(x)
        if isinstance(x, Label):
            if following or self.name == "adrp" or not TAKES_TARGET.fullmatch(self.name):
                raise Error(f"{self.name} cannot take a block here; a branch can, and adr gives its address")
            return REF
        number = x + 0  # adding 0 turns a bool or an enum into a plain number
        return f"#{number}" if self.listed else f"{number}"

    def register(self, x: InRegister, following: str) -> str:
        reg = x.reg
        self.result.regs.append(reg)
        views = tuple(VIEWS.values()) if reg.bank == "int" else (*"bhsdqv", *ARRANGEMENTS)
        view = x.view or self.natural_view(x, following)
        if view not in views:
            raise Error(f"this register has no view {view!r}; it has {', '.join(views)}")
        # A half-word multiplier has four bits for its register's number.
        by_lane = re.match(r"(\.h)? *\[", following) and (following[0] == "." or (x.lane and x.lane.size == 2))
        if by_lane and reg.bank == "float" and re.search(r"mul|ml[as]", self.name) and self.name != "fcmla":
            self.result.needs[reg] = V[:16]
        if following.startswith("[") and x.lane and not x.view:
            return f"{reg:v}.{FLOAT_VIEWS[x.lane.size]}"
        return f"{reg:v}.{view}" if view in ARRANGEMENTS else f"{reg:{view}}"

    def natural_view(self, x: InRegister, following: str) -> str:
        if x.reg.bank == "int":
            return VIEWS[max(4, x.scalar.size)]
        if following.startswith("."):
            return "v"
        if x.name and x.name[0] != "V":
            return x.name[0].lower()
        if x.scalar.kind != "vector" or WHOLE_VECTOR.fullmatch(self.name):
            return FLOAT_VIEWS[x.scalar.size]
        literal = any(isinstance(p, int) or (isinstance(p, str) and re.search(r"#|, *\d", p)) for p in self.parts)
        lane = 1 if not x.lane or (BYTEWISE.fullmatch(self.name) and not literal) else x.lane.size
        return f"{x.scalar.size // lane}{FLOAT_VIEWS[lane]}"

    def memory(self, mem: Mem) -> Access:
        """Use as much of an address as the instruction can, and work out the rest before it."""
        out, size = self.out, self.access_size()
        if re.fullmatch(r"(ld|st)rs?[bhw]?", self.name):
            return out.address(mem, size)
        base, offset = out.flatten(mem)
        if re.fullmatch(r"(ld|st)n?p(sw)?", self.name):
            reach = range(-64 * size, 64 * size, size)
        elif re.fullmatch(r"(ld|st|ldap|stl)urs?[bhw]?|prfum", self.name):
            reach = range(-256, 256)
        else:
            reach = range(0, 1 << 15, 8) if self.name == "prfm" else range(1)
        if offset not in reach:
            base, offset = out.new("add", 8, base, offset), 0
        return Access(f"[{base}, #{offset}]" if offset else f"[{base}]", (base,))

    def access_size(self) -> int:
        """The size of the access, from the end of the mnemonic, or else from the first register's view."""
        if self.name[-1] in "bhw":
            return SIZES[self.name[-1]]
        first = self.result.text.split(" ", 1)[1].lstrip().lower()
        hole = re.match(HOLE, first)
        return SIZES.get(hole[2] if hole else first[:1], 8)

    def symbol(self, x: AtSymbol) -> str:
        result = self.result
        modifier = re.search(r":\w+:$", result.text)
        if modifier:
            relocation = MODIFIERS.get((self.name, modifier[0].lower()))
            if not relocation or (relocation.got and x.offset):
                raise Error(f"{self.name} cannot take {modifier[0]} here; give it the symbol's memory or its B.addr")
            result.text = result.text[: modifier.start()].removesuffix("#")
        elif TAKES_TARGET.fullmatch(self.name):
            relocation = relocations.of_instruction(self.name)
        else:
            address = self.out.new("lea", 8, Mem(x.symbol, x.offset))
            result.regs.append(address)
            return f"{address:x}"
        result.ref = Ref(relocation, x.symbol.name, x.offset)
        return REF

    def opposite(self) -> str:
        rest = self.result.text.partition(" ")[2]
        if (match := CONDITIONAL.fullmatch(self.name)) and match[1] not in ("al", "nv"):
            return f"b.{opposite(SYNONYMS.get(match[1], match[1]))} {rest}"
        if match := re.fullmatch(r"([ct]b)(n?)z", self.name):
            return f"{match[1]}{'' if match[2] else 'n'}z {rest}"
        return ""

    def place_lists(self) -> None:
        """The registers of a list are consecutive, and so are those of casp's pairs."""
        text = self.result.text
        if self.name.startswith("casp"):
            operands = text.partition(" ")[2].split(",")
            for pair in (operands[:2], operands[2:4]):
                self.place(pair, X[:28], 2)
        elif match := re.search(r"\{\{(.*)\}\}", text):
            if "-" in match[1] and re.search(HOLE, match[1]):
                raise Error("a range of registers cannot hold variables; list each of them")
            self.place(match[1].split(","), V, 1)

    def place(self, items: list[str], bank: tuple[Register, ...], step: int) -> None:
        """Fix the variables among `items` to a run of `bank` that starts at a multiple of `step`."""
        result, regs = self.result, [self.named_in(item) for item in items]
        variables = [reg for reg in regs if reg and reg.virtual]
        if len(regs) < 2 or not variables:
            return
        if len(set(variables)) < len(variables) or not result.needs.keys().isdisjoint(variables):
            raise Error("consecutive registers cannot hold one variable twice; B.mv it to another")
        out, pinned, result.reusable = self.out, self.out.pinned, False
        taken = {self.named_in(word) for word in re.findall(r"(?<![{\w])\w+", result.text)}
        taken |= {needs[0] for needs in result.needs.values()}
        taken |= {home for home, reg in pinned.items() if reg in result.regs and reg not in regs}
        runs = [[bank[(start + n) % len(bank)] for n in range(len(regs))] for start in range(0, len(bank), step)]

        def fits(reg: Reg | None, home: Register) -> bool:
            return (home in out.choices[reg.bank] and home not in taken) if reg and reg.virtual else reg is home

        def cost(run: list[Register]) -> tuple[int, ...]:
            copied = [home for reg, home in zip(regs, run, strict=True) if pinned.get(home) is not reg]
            clashes = sum(home in pinned or home in out.named for home in copied)
            return sum(home in out.kept for home in run), clashes, len(copied), -min(home.number for home in run)

        run = min((run for run in runs if all(map(fits, regs, run))), key=cost, default=None)
        if run is None:
            raise Error(f"{self.name} needs consecutive registers here, and these operands cannot have them")
        for reg, home in zip(regs, run, strict=True):
            if reg and reg.virtual:
                result.needs[reg] = (home,)
                # Where nothing else has a claim on the register, the variable lives there, which saves the copies.
                if home in V[16:] and home in reg.choices and home not in pinned and home not in out.named:
                    pinned[home], reg.choices = reg, (home,)

    def named_in(self, item: str) -> Reg | None:
        if hole := re.search(HOLE, item):
            return next((reg for reg in self.result.regs if reg.key == hole[1]), None)
        view = NAMED.get(item.strip().partition(".")[0].upper())
        return view.register if view else None
