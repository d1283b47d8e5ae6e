"""The state under the builder: the symbols so far, and the function being recorded."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..base.errors import Error, mistake, suggest
from ..base.layout import Layout
from ..base.source import Tracker, Where
from ..base.types import (
    Aligned,
    Array,
    Const,
    Pointer,
    Signature,
    Type,
    Vector,
    bool_,
    char,
    f32,
    f64,
    i8,
    i16,
    i32,
    i64,
    need_name,
    parts,
    u8,
)
from ..ir.code import Register, View
from ..ir.sections import Symbol
from ..target.options import Options
from ..target.target import Target, describe
from .data import Data
from .operands import value_of
from .values import Address, Function, Op, Place, Value, Variable

SIGNED: dict[int, Type] = {1: i8, 2: i16, 4: i32, 8: i64}
BANK_TYPES: dict[str, dict[int, Type]] = {"int": SIGNED, "float": {4: f32, 8: f64}, "mask": {8: Vector(bool_, 64)}}


class Recorder:
    _options = Options()  # as far as the C compiler's flags set them

    def __init__(self, target: Target, defines: dict[str, Any] | None = None) -> None:
        self.target, self._target = describe(target), target
        self.defines = dict(defines or {})
        self._layout = Layout(target.model)
        self._symbols: dict[str, Symbol] = {}
        self._committed = False  # whether anything yet depends on the target
        self._functions: list[Function] = []
        self._data: list[Data] = []
        self._strings: dict[bytes, Address] = {}
        self._function: Function | None = None
        self._ops: list[Op] | None = None  # None where no operation may stand
        self._here = Tracker().here

    def _fix(self, registers: frozenset[Register]) -> None:
        """Set aside what the included C code was compiled to leave alone."""
        self._options = self._options._replace(fixed=self._options.fixed | registers)

    def _record(self, name: str, *operands: Any) -> None:
        if (ops := self._ops) is None:
            self._inside()
            raise mistake("only B.case(...) and B.default() may stand directly in a switch")
        ops.append((name, operands, self._here()))

    def _inside(self) -> Function:
        if self._function is None:
            raise mistake("this must be inside a function; open one with B.fn(...)")
        return self._function

    def _value(self, x: object) -> Value:
        if type(x) is int:
            return x
        return self._string(x) if type(x) is bytes else value_of(x)

    def _destination(self, x: object) -> Variable | Place:
        value = None if type(x) is bytes else value_of(x)
        if type(value) is Variable:
            if type(value.type) is Const:
                raise mistake(f"{value} is const, so it cannot be written")
        elif not isinstance(value, Place):
            raise mistake(
                "the destination comes first, and must be a variable, a register or memory; "
                "a variable is made by B.var(T, value), and Python's = does not write one"
            )
        elif value.const:
            raise mistake("this memory is const, so it cannot be stored to")
        return value

    def _string(self, text: bytes) -> Address:
        if text not in self._strings:
            name = f".Lstr{len(self._strings)}"
            apart = self._options.function_sections or self._options.data_sections
            section = f".rodata.str.{len(self._strings)}" if apart else ".rodata"
            self._symbols[name] = Symbol(name, "data", section, size=len(text) + 1, binding="local")
            self._data.append(Data(name, 1, text + b"\0", [], []))
            self._strings[text] = Address(Place(Const(char), name, const=True))
        return self._strings[text]

    def _view(self, name: str) -> View:
        if name.upper() not in self._target.registers:
            raise mistake(f"{self._target.name} has no register {name!r}{suggest(name, self._target.registers)}")
        return self._target.registers[name.upper()]

    def _register(self, name: str) -> Variable:
        view = self._view(name)
        kind = BANK_TYPES.get(view.register.bank, {}).get(view.size) or Vector(u8, view.size)
        return Variable(kind, name.upper(), None, view=view)

    def _note(self, kind: Type) -> Type:
        self._committed = True
        try:
            self._layout.note(kind)
        except Error as error:
            raise mistake(error.message) from None
        return kind

    def _declare(
        self,
        name: str,
        kind: Type,
        section: str | None,
        where: Where,
        export: bool = True,
        weak: bool = False,
        **marks: bool,
    ) -> Symbol:
        """Add a symbol. With no section it is an extern, which a definition may precede or follow."""
        if need_name(name, "a symbol's name").startswith(".L"):
            raise mistake("names that start with .L are kept for the assembler's own labels")
        if isinstance(export, str):
            raise mistake(f"export is True or False, not {export!r}; a section is given as section={export!r}")
        role = "function" if isinstance(kind, Signature) else "data"
        if not export and (weak or marks.get("hidden")):
            raise mistake("a symbol with export=False is seen by no other object, so it cannot be weak or hidden")
        binding = "weak" if weak else "global" if export else "local"
        symbol = Symbol(name, role, section, binding=binding, type=self._note(kind), where=where)
        symbol = replace(symbol, **{mark: bool(value) for mark, value in marks.items()})  # type: ignore[arg-type]
        symbol.hidden |= bool(self._options.hidden and section and export)
        if earlier := self._symbols.get(name):
            if earlier.section and section:
                raise mistake(f"{name!r} is already defined, at {earlier.where}")
            if not _compatible(earlier.type, kind):
                raise mistake(f"{name!r} was declared as {earlier.type}, at {earlier.where}")
            # A definition says for itself whether it returns, and a weak reference before it does not weaken it.
            symbol, other = (symbol, earlier) if section else (earlier, symbol)
            if symbol.binding != "local":
                symbol.hidden |= other.hidden
                symbol.binding = "weak" if weak else symbol.binding
            symbol.noreturn |= other.noreturn and not symbol.section
        self._symbols[name] = symbol
        return symbol


def _compatible(a: Type | None, b: Type) -> bool:
    if a == b:
        return True
    # A typedef that lowers an alignment makes no new type.
    if isinstance(a, Aligned) and a.by_typedef:
        return _compatible(a.of, b)
    if isinstance(b, Aligned) and b.by_typedef:
        return _compatible(a, b.of)
    if isinstance(a, Signature) and isinstance(b, Signature):
        alike = not (a.in_registers or b.in_registers) and (a.named, len(a.params)) == (b.named, len(b.params))
    elif isinstance(a, Array) and isinstance(b, Array):
        alike = a.length == b.length or not (a.length and b.length)
    else:
        alike = isinstance(a, Const | Pointer) and type(a) is type(b)
    return alike and a is not None and all(map(_compatible, parts(a), parts(b)))
