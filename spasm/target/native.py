"""What a backend provides for native instructions: their spelling, their bytes and their effects.

Lowering gives `spell` one statement, whose operands are still variables. To learn what the result
reads and writes, it fills the holes with two different sets of machine registers and asks `effects`
about each. A register that both mention is one that the instruction uses by itself. So a backend
only ever analyses plain text, and the same code serves `spasm.encode`.
"""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from ..base.errors import Error, suggest
from ..base.layout import Scalar
from ..base.types import Type
from ..ir.code import NO_FACTS, Facts, FrameRef, Global, Label, Mem, Ref, Reg, Register

if TYPE_CHECKING:
    from ..ir.relocation import Form
    from .selector import Selector

MAX_LINE = 500
STRAY_HINTS = {";": "; put one instruction on each line, and comments in Python", "'": "; for a character use ord()"}
STRAY_HINTS |= dict.fromkeys("<>", "; let Python do the arithmetic, and give the result as an operand")


class InRegister(NamedTuple):
    """A variable, or a machine register if `reg` is not virtual. `f"{reg:view}"` spells either."""

    reg: Reg
    scalar: Scalar
    lane: Scalar | None  # the type of each lane, if it is a vector
    view: str  # what the script asked for with ${name:view}, or ""
    name: str | None  # a bare register's name as the script gave it, in upper case


class InMemory(NamedTuple):
    mem: Mem
    type: Type
    size: int


class AtSymbol(NamedTuple):
    """The address of a function or of data."""

    symbol: Global
    offset: int


Argument = InRegister | InMemory | AtSymbol | Label | int | float


class Statement(NamedTuple):
    """One instruction. Its parts are pieces of the script's text, and operands between them.

    `B.op` gives `listed` parts: operands with ", " between them, each list in braces, and `_` in the
    mnemonic already turned to `.`. There the backend adds what its syntax needs, such as `#`.
    """

    mnemonic: str  # the first word, in lower case
    parts: Sequence[str | Argument]  # all that follows it
    listed: bool


@dataclass
class Spelling:
    """A statement as the text of an `Ins`: literal braces are doubled, and `REF` stands for a label or a symbol."""

    text: str
    regs: list[Reg]  # every virtual register in the text
    needs: dict[Reg, tuple[Register, ...]] = field(default_factory=dict)  # for each operand that cannot go anywhere
    frame: FrameRef | None = None
    ref: Ref | None = None
    opposite: str = ""  # a conditional branch's text for the opposite condition, so that it can reach any distance
    reusable: bool = False  # it owes nothing to the function around it, so it serves for any statement of its shape

    def confine(self, reg: Reg, allowed: tuple[Register, ...], complaint: str) -> None:
        """Narrow the registers that an operand may have. `complaint` is the error if that leaves none."""
        if reg.virtual:
            before = self.needs.get(reg)
            self.needs[reg] = allowed if before is None else tuple(r for r in before if r in allowed)
            if not self.needs[reg]:
                raise Error(complaint)


class Effects(NamedTuple):
    """All that one instruction does to the registers that can be allocated, the stack pointer and the link register."""

    reads: Collection[Register]
    # How many low bytes of each surely get a new value; 0 for a lane, or a conditional or masked write.
    writes: Mapping[Register, int]
    # "next"; "branch", a conditional jump; "jump"; "table", a jump by a computed distance from itself; "call";
    # "return"; "may return", if its condition holds; "stop"; or "system", a trap that comes back.
    flow: str = "next"
    early_clobber: bool = False  # a result must not share a register with a different source
    stores: bool = False  # it writes its memory operand
    reservation: str = ""  # "open" for a load-reserved, "close" for a store-conditional
    facts: Facts = NO_FACTS  # of the instruction itself, and not of any code that it calls or jumps to
    # If it writes the stack pointer: by how many bytes the stack then is deeper, or None if that is not a constant.
    # For a call or a return this counts the return address too, where that is pushed or popped.
    grows: int | None = None
    partly_kept: tuple[tuple[Register, int], ...] = ()  # registers of which it keeps only this many low bytes


class InstructionSet(ABC):
    @abstractmethod
    def encode(self, text: str) -> bytes:
        """The right bytes of one instruction, or an `Error`. The text is printable ASCII on one line."""

    @abstractmethod
    def effects(self, text: str) -> Effects:
        """Also refuses what `encode` would. The text may hold `REF`, and `SLOT` where `spell` left it."""

    @abstractmethod
    def spell(self, statement: Statement, out: Selector) -> Spelling:
        """It may first select instructions that work out an address, which must leave the flags alone."""

    @abstractmethod
    def takes_target(self, mnemonic: str) -> bool:
        """Whether the last operand may be a symbol to jump to or to call."""

    def mentions(self, text: str) -> list[str]:
        """The words of a `Spelling`'s text that may name machine registers, as keys of `Processor.registers`.

        A backend adds the registers inside a range, and gives the usual name for any other spelling.
        """
        return re.findall(r"\{\w+\[\w+\]\}|\w+", text.upper())  # a hole's key may look like a register

    def literal_class(self, mnemonic: str, value: int) -> int | None:
        """Last operands of one class are spelled in decimal, have the same effects, and are taken or refused alike."""
        return 0 if value in self.literal_ranges.get(mnemonic, ()) else None

    def governs(self, mnemonic: str) -> int:
        """How many instructions must follow this one directly. `encode` gets them with it, joined by "; "."""
        return 0

    def popping_link(self, text: str) -> str:
        """For a return that pops its address: the same pop into the link register, or "" if there is none."""
        return ""

    def forms(self, text: str) -> Sequence[Form]:
        """The encodings of a text that holds `REF`, shortest first; none where the target knows them."""
        return ()

    comment: str  # a pattern for what starts a comment
    literal_ranges: Mapping[str, range] = {}  # by mnemonic, where a class is simply the range of a field


def statements(text: object, comment: str) -> list[str]:
    """The instructions of a text, one to a line, without comments. Nothing else gets as far as an encoder."""
    if not isinstance(text, str):
        raise Error(f"instructions are given as a str, not as {type(text).__name__}")
    found = []
    for line in text.replace("\r\n", "\n").split("\n"):
        code, *remark = re.split(comment, line, maxsplit=1)
        mark, line = line[len(code) :][:1], code.replace("\t", " ").strip(" ")
        if len(line) > MAX_LINE:
            raise Error(f"an instruction has at most {MAX_LINE} characters, and this one has {len(line)}")
        if line.startswith("."):
            raise Error(f"{line!r} is a directive; use B.data for data, and B.raw for bytes")
        if re.match(r"[\w.$]+ *:( |$)", line):
            raise Error(f"{line!r} has a label; open a block with B.blk(), and name it as an operand")
        if stray := re.search(r"[^ -~]|[;\\\"'`<>]", line):
            hint = STRAY_HINTS.get(stray[0], "")
            raise Error(f"{stray[0]!r} cannot stand in an instruction, as it does in {line!r}{hint}")
        if remark and line.endswith(","):
            raise Error(f"`{line}` lacks its last operand, as {mark!r} starts a comment on this target; leave it out")
        if line:
            found.append(line)
    return found


def escaped(text: str) -> str:
    """A script's text as a part of a `Spelling`."""
    return text.replace("{", "{{").replace("}", "}}")


def no_instruction(cpu: str, mnemonic: str, known: Iterable[str]) -> str:
    return f"{cpu} has no instruction {mnemonic!r}{suggest(mnemonic, known)}"


def cut_short(text: str, missing: int) -> Error:
    return Error(f"`{text}` needs {missing} more native instruction{'s' * (missing > 1)} directly after it")
