"""Records native instructions: `B.op`, `B.asm` and `B.raw`."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

from ..base.errors import mistake, placed_at, suggest
from ..ir.code import Label, Register
from ..target.native import MAX_LINE, statements
from .blocks import Block, Blocks
from .operands import Operand
from .values import Value, Variable

HOLE = re.compile(r"\$(?:(\w+)|\{(\w+)(?::(\w+))?\})")
NOT_VALUES = (str, list, tuple, Block, Label)
Registers = Iterable[Operand | str]


class Hole(NamedTuple):
    """An operand of a native instruction."""

    value: Value | Label
    view: str = ""


class Instructions:
    """`B.op`: each attribute writes the instruction of that name, with `_` for `.`."""

    def __init__(self, record: Callable[[str, Sequence[Any], Registers], None]) -> None:
        self.__record = record

    def __getattr__(self, name: str) -> Callable[..., None]:
        if name.startswith("_"):
            raise AttributeError(name)

        mnemonic = name.rstrip("_").replace("_", ".")  # and_ is how Python spells and

        def instruction(*operands: Any, clobbers: Registers = ()) -> None:
            self.__record(mnemonic, operands, clobbers)

        setattr(self, name, instruction)
        return instruction


class Native(Blocks):
    @cached_property
    def op(self) -> Instructions:
        """Native instructions by mnemonic, as `B.op.crc32(crc, p[i])`. A str operand is taken as written."""
        return Instructions(self._listed)

    def asm(self, text: str, /, *, clobbers: Registers = (), **operands: Any) -> None:
        """Native instructions, one to a line. `$name`, or `${name:view}`, stands for the operand of that name."""
        with placed_at(self._here()):
            lines = statements(text, self._target.native.comment)
        lost, unused = self._registers(clobbers, "clobbers"), set(operands)
        for line in lines:
            mnemonic, _, rest = line.partition(" ")
            pieces = HOLE.split(rest)
            parts: list[str | Hole] = [pieces[0]]
            for plain, braced, view, following in zip(*(pieces[at::4] for at in range(1, 5)), strict=True):
                if (name := plain or braced) not in operands:
                    if name[0].isdigit():
                        raise mistake(f"${name} looks like AT&T syntax; use the vendor's, where a number has no $")
                    raise mistake(f"${name} has no operand; add {name}=...{suggest(name, operands)}")
                unused.discard(name)
                parts += [*self._parts(operands[name], view or ""), following]
            self._record("native", _checked(mnemonic), [part for part in parts if part], False, lost)
        if unused:
            name = min(unused)
            raise mistake(f"the text has no ${name}; write that where it goes, or list a register in clobbers=[...]")

    def raw(self, code: bytes, reads: Registers = (), writes: Registers = ()) -> None:
        """Bytes, taken on trust as instructions that go on to the next one, with the registers that they use."""
        if not isinstance(code, bytes | bytearray) or not code:
            raise mistake('B.raw takes one or more bytes, as bytes.fromhex("...")')
        if len(code) % self._target.instruction_unit:
            raise mistake(
                f"instructions on {self._target.name} are a multiple of {self._target.instruction_unit} bytes"
            )
        self._record("raw", bytes(code), self._registers(reads, "reads"), self._registers(writes, "writes"))

    def _listed(self, mnemonic: str, operands: Sequence[Any], clobbers: Registers) -> None:
        parts, lost = self._joined(operands), () if clobbers == () else self._registers(clobbers, "clobbers")
        self._record("native", _checked(mnemonic), parts, True, lost)

    def _joined(self, operands: Sequence[Any]) -> list[str | Hole]:
        parts: list[str | Hole] = []
        for x in operands:
            parts += (*self._parts(x, ""), ", ") if isinstance(x, NOT_VALUES) else (self._hole(x, ""), ", ")
        return parts[:-1]

    def _hole(self, x: object, view: str) -> Hole:
        value = self._value(x)
        if type(value) is int and value.bit_length() > MAX_LINE:  # Python may not even print it
            raise mistake("a number in an instruction has at most 64 bits")
        return Hole(value, view)

    def _parts(self, x: object, view: str) -> list[str | Hole]:
        if not isinstance(x, NOT_VALUES):
            return [self._hole(x, view)]
        if isinstance(x, str):
            return [x] if x else []
        if isinstance(x, list | tuple):
            if any(isinstance(item, list | tuple) for item in x):
                raise mistake("a list in an instruction cannot hold another list")
            return ["{", *self._joined(x), "}"]
        if isinstance(x, Block) and x._kind == "fn":
            return [x._name]
        return [Hole(x.start if isinstance(x, Block) else x)]

    def _registers(self, given: Registers, role: str) -> tuple[Register, ...]:
        found = []
        for x in [given] if isinstance(given, str | Operand) or not isinstance(given, Iterable) else given:
            if isinstance(x, str) and x in ("memory", "cc"):  # gcc needs telling; SPASM keeps nothing in either
                continue
            value = self._register(x) if isinstance(x, str) else self._value(x) if isinstance(x, Operand) else None
            if not isinstance(value, Variable) or not value.view:
                raise mistake(f"{role}= lists machine registers, their names, or variables made with reg=")
            found.append(value.view.register)
        return tuple(found)


@cache
def _checked(mnemonic: str) -> str:
    if not re.fullmatch(r"[\w.]+|\{\w+\}[\w.]*", mnemonic, re.ASCII):
        raise mistake(f"{mnemonic!r} is not a mnemonic")
    return mnemonic.lower()
