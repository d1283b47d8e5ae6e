"""The builder, `B`: functions, variables, data and calls, beside the operations and blocks that it inherits."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..errors import Error, NoSuchName, mistake, placed_at, suggest
from ..ir import Label, View
from ..objfile.model import Object
from ..source import Tracker
from . import types
from .blocks import Block, never_closed
from .data import Data, Initialiser, decays
from .native import Native
from .operands import Operand, displaced, element, index_of, member, predicate
from .operations import Operations, Source, Test
from .recorder import SIGNED
from .types import (
    Array,
    Const,
    Pointer,
    Signature,
    Type,
    bare,
    is_const,
    need_alignment,
    need_name,
    need_storable,
    need_type,
)
from .values import Address, Function, Local, Negation, Place, Value, Variable

if TYPE_CHECKING:
    from ..c.declarations import Declarations

OTHER_NAMES = {"mov": "mv", "move": "mv", "load": "mv", "store": "mv", "return_": "ret", "end": "done", "label": "blk",
               "mod": "rem", "sar": "shr", "inc": "add", "dec": "sub", "function": "fn", "func": "fn"}  # fmt: skip


class Builder(Operations, Native):
    """Records a program for one target. Machine registers are its attributes, in upper case."""

    def fn(
        self,
        name: str,
        sig: Signature | None = None,
        export: bool = True,
        section: str | None = None,
        align: int | None = None,
        spill: bool = True,
        *,
        regs: str | None = None,
        naked: bool = False,
        noreturn: bool = False,
        weak: bool = False,
        hidden: bool = False,
    ) -> Block:
        """Open a function: a C function with a `sig`, or one that takes its arguments in `regs`.

        A `naked` one is its body alone, with no prologue, epilogue or stack.
        """
        if naked and sig is None and regs is None:
            sig = Signature(types.void, ())
        if self._open:
            raise never_closed(self._open[-1]) if not self._open[0]._entered else mistake("functions do not nest")
        if (sig is None) == (regs is None):
            raise mistake('a function takes either a signature, as sig(u32, x=u32), or regs="..."')
        signature = self._register_signature(regs) if regs is not None else sig
        if not isinstance(signature, Signature):
            raise mistake(f"a function's signature is made by sig(result, name=type, ...), but this is {sig!r}")
        where = self._here()
        function = Function(
            name, signature, where, _section(section, ".text"), 1 if align is None else need_alignment(align), spill
        )
        function.naked, function.noreturn = bool(naked), bool(noreturn)
        for param, kind in signature.params:
            if signature.in_registers:
                function.params.append(self._register(param))
                function.registers.add(self._view(param).register)
            else:
                function.params.append(self._holder(kind, param, function))
        self._declare(
            name, signature, function.section, where, export, weak, hidden=hidden, naked=naked, noreturn=noreturn
        )
        self._functions.append(function)
        self._function, self._ops = function, function.ops
        block = self._begin("fn", name)
        block._params = [Operand(param, self._layout) for param in function.params]
        return block

    def ret(self, value: Source | None = None, *, when: Test | None = None) -> None:
        """Return from the function, with a value unless it is void. With `when`, only if that condition holds."""
        stay = Label("stay")
        if when is not None:
            self._record("branch", Negation(predicate(when)), stay)
        self._record("ret", None if value is None else self._value(value))
        if when is not None:
            self._record("label", stay)

    def call(self, f: Operand | Block | str, *args: Source) -> Operand:
        """Call a function, given by name, as an extern or as a pointer. Its result is a new operand."""
        callee = self._callee(f)
        known = self._symbols[callee].type if isinstance(callee, str) and callee in self._symbols else None
        if (
            not isinstance(callee, str | int | float)
            and callee.type
            and isinstance(pointer := bare(callee.type), Pointer)
        ):
            known = bare(pointer.to)
        result = self._holder(known.result if isinstance(known, Signature) else None, None, self._inside())
        self._record("call", result, callee, [self._value(arg) for arg in args])
        return Operand(result, self._layout)

    def tail(self, f: Operand | Block | str, *args: Source) -> None:
        """Leave this function and jump to another, whose result goes to this one's caller."""
        self._record("tail", self._callee(f), [self._value(arg) for arg in args])

    def va_arg(self, T: Type) -> Operand:
        """The next argument of a variadic function, as a new operand."""
        function = self._inside()
        if function.signature.named is None:
            raise mistake(f"{function.name} has no variadic arguments; give it the type variadic(sig(...))")
        if isinstance(bare(need_storable(T, "an argument")), Array):
            raise mistake("an argument cannot be an array; use a pointer")
        result = self._holder(T, None, function)
        self._record("va_arg", result)
        return Operand(result, self._layout)

    def var(
        self, T: Type, init: Source | None = None, name: str | None = None, reg: Operand | str | None = None
    ) -> Operand:
        """A scalar variable, in a register that SPASM picks or in `reg`."""
        function = self._inside()
        variable = Variable(self._scalar_type(T), name and str(name), function, self._here())
        if reg is not None:
            variable.view = self._pin(reg, T)
            function.in_registers.append(variable)
            self._record("claim", variable)
        if init is not None:
            self._record("mv", variable, self._value(init))
        return Operand(variable, self._layout)

    def local(self, T: Type, name: str | None = None) -> Operand:
        """Memory on the stack, which lasts until the function returns."""
        local = Local(self._note(need_storable(T, "a local")), name, self._inside())
        self.sizeof(T)
        return Operand(Place(T, local, const=is_const(T)), self._layout)

    def data(
        self,
        name: str,
        T: Type,
        value: object = None,
        section: str | None = None,
        export: bool = True,
        *,
        weak: bool = False,
        hidden: bool = False,
    ) -> Operand:
        """Static memory. `value` nests numbers, bytes, lists, dicts and addresses; what it leaves out is zero."""
        with placed_at(self._here()):
            size = self._layout.size(self._note(need_storable(T, "data")))
            image = Initialiser(self._layout, self._value)
            image.fill(T, 0, value, str(name))
            if is_const(T):
                usual = ".data.rel.ro" if image.pointers else ".rodata"
            else:
                usual = ".data" if image.pointers or image.contents else ".bss"
            if section is not None and re.match(r"\.t(data|bss)\b", str(section)):
                raise Error("_Thread_local data is not supported; pass a pointer to it from C")
            symbol = self._declare(name, T, _section(section, usual), self._here(), export, weak, hidden=hidden)
            symbol.size = max(size, image.end)
            self._data.append(Data(name, self._layout.align(T), bytes(image.contents), image.pointers))
        return Operand(Place(T, name, const=is_const(T)), self._layout)

    def extern(
        self, name: str, T: Type, *, weak: bool = False, hidden: bool = False, noreturn: bool = False
    ) -> Operand:
        """A function or data that is defined elsewhere, or later. If `weak` and missing, its address is 0."""
        self._declare(
            name, need_type(T, "an extern's type"), None, self._here(), True, weak, hidden=hidden, noreturn=noreturn
        )
        return Operand(Place(T, name, const=is_const(T)), self._layout)

    def at(self, T: Type, base: Operand | int, offset: Operand | int = 0) -> Operand:
        """The memory of type `T` at a pointer or an absolute address, plus `offset` bytes."""
        kind, value = self._note(need_storable(T, "memory")), self._value(base)
        if isinstance(value, int):
            if not -(1 << self.target.bits - 1) <= value < 1 << self.target.bits:
                raise mistake(f"{value:#x} is not an address on a {self.target.bits}-bit target")
            start = Place(kind, None, value)
        elif isinstance(value, Variable):
            start = Place(kind, value)
        elif isinstance(value, float):
            raise mistake(f"{value} is not an address")
        elif isinstance(value, Address) or decays(value):
            start = value.place if isinstance(value, Address) else value
        else:
            raise mistake("this takes two accesses: load the pointer into a variable first, or use B.addr(...)")
        return Operand(displaced(start, index_of(offset), 1, kind), self._layout)

    def addr(self, x: Operand | Block | str | bytes) -> Operand:
        """The address of memory, or of a function or data given by name."""
        value = self._callee(x)
        if isinstance(value, str):
            kind = self._symbols[value].type if value in self._symbols else None
            value = Place(kind or types.void, value, const=kind is not None and is_const(kind))
        if isinstance(x, bytes) and isinstance(value, Address):
            value = value.place
        if not isinstance(value, Place):
            raise mistake("only memory has an address; for a variable that needs one use B.local(T)")
        if value.bits:
            raise mistake("a bit-field has no address")
        return Operand(Address(value._replace(past_end=False)), self._layout)

    def include(self, header: str | os.PathLike[str], flags: Sequence[str] = ()) -> Declarations:
        """The types, functions, data and integer macros of a C header, as attributes."""
        from ..c.include import read_header

        with placed_at(self._here()):
            return read_header(self, header, flags)

    def include_dwarf(self, path: str | os.PathLike[str]) -> Declarations:
        """The same as `include`, from an object's debug information."""
        from ..c.dwarf import read_debug_information

        with placed_at(self._here()):
            return read_debug_information(self, path)

    def sizeof(self, T: Type) -> int:
        """The size of a type in bytes, on this target."""
        with placed_at(self._here()):
            return self._layout.size(self._note(need_type(T, "what sizeof measures")))

    def alignof(self, T: Type) -> int:
        """The alignment of a type in bytes, on this target."""
        with placed_at(self._here()):
            return self._layout.align(self._note(need_type(T, "what alignof measures")))

    def offsetof(self, T: Type, path: str) -> int:
        """The offset in bytes of a field, given as "a", "a.b" or "a[2].b"."""
        with placed_at(self._here()):
            place = Place(self._note(need_storable(T, "what offsetof measures")), None)
            if not re.fullmatch(r"[^.\[\]]+(\.[^.\[\]]+|\[\d+\])*", need_name(path, "a field's path")):
                raise Error(f'{path!r} is not a path such as "a", "a.b" or "a[2].b"')
            for index, name in re.findall(r"\[(\d+)\]|([^.\[\]]+)", path):
                place = member(place, name, self._layout) if name else element(place, int(index), self._layout)
            if place.bits:
                raise Error(f"{path} is a bit-field, which has no offset in bytes")
            return place.offset

    def finish(self, *, debug: bool = False, frame_pointers: bool = False, landing_pads: bool = False) -> Object:
        """Assemble all that is recorded."""
        from ..passes import build_object

        if self._open:
            raise never_closed(self._open[-1])
        self._here = Tracker().here  # the old one holds the script's frame, and through it all its callers' locals
        obj = Object(self.target, self._layout, debug=debug, frame_pointers=frame_pointers, landing_pads=landing_pads)
        return build_object(obj, self._symbols, self._functions, self._data)

    def __getattr__(self, name: str) -> Operand:
        if name.startswith("_") or "target" not in self.__dict__:
            raise AttributeError(name)
        if name not in self.target.registers:
            known = [word for word in dir(self) if not word.startswith("_")]
            hint = f"; did you mean {OTHER_NAMES[name]!r}?" if name in OTHER_NAMES else suggest(name, known)
            raise NoSuchName(f"B has no {name!r} on {self.target.name}{hint}", self._here())
        operand = self.__dict__[name] = Operand(self._register(name), self._layout)
        return operand

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self.target.registers})

    def __repr__(self) -> str:
        return f"<spasm builder for {self.target.name}>"

    def _holder(self, kind: Type | None, name: str | None, function: Function) -> Variable | Place:
        """For a parameter or a result: memory if it is a struct, and otherwise a variable."""
        if kind and isinstance(bare(self._note(kind)), types.Record):
            return Place(kind, Local(kind, name, function), const=is_const(kind))
        return Variable(kind, name, function, self._here())

    def _scalar_type(self, T: Type) -> Type:
        if self._layout.scalar(self._note(need_type(T, "a variable's type"))) is None:
            hint = f"use B.local({T})" if isinstance(bare(T), Array | types.Record) else f"use ptr({T})"
            raise mistake(f"{T} does not fit a register; {hint}")
        return T

    def _callee(self, f: object) -> Value | str:
        """A symbol's name where `f` gives one, or else its value."""
        if isinstance(f, Block) and f._kind == "fn":
            return f._name
        if isinstance(f, str):
            return need_name(f, "a symbol's name")
        value = self._value(f)
        if isinstance(value, Place) and isinstance(value.type, Signature) and isinstance(value.base, str):
            return value.base
        return value

    def _pin(self, reg: Operand | str, T: Type) -> View:
        named = self._register(reg) if isinstance(reg, str) else self._value(reg)
        if not isinstance(named, Variable) or not named.view or named.view.shift:
            raise mistake("reg= takes a machine register, or its name")
        scalar = self._layout.scalar(T)
        assert scalar
        too_big = scalar.size > named.view.size and scalar.kind != "vector"
        if too_big or (scalar.kind in ("int", "bool")) != (named.view.register.bank == "int"):
            raise mistake(f"{T} does not fit {named}")
        return View(named.view.register, self.sizeof(T))

    def _register_signature(self, regs: str) -> Signature:
        if not isinstance(regs, str):
            raise mistake(f'regs= is one string, as "A, const B", not {regs!r}')
        params: list[tuple[str, Type]] = []
        for item in regs.split(",") if regs.strip() else []:
            found = re.fullmatch(r"\s*(const\s+)?(\w+)\s*", item)
            if not found:
                raise mistake(f'regs= lists registers with commas, each perhaps after "const"; {item!r} is not one')
            name, view = found[2].upper(), self._view(found[2])
            if view.shift or view.register not in self.target.banks["int"]:
                raise mistake(f"{name} cannot carry an argument")
            if any(self._view(other).register is view.register for other, _ in params):
                raise mistake(f"{name} is listed twice in regs=")
            params.append((name, Const(SIGNED[view.size]) if found[1] else SIGNED[view.size]))
        return Signature(bare(params[0][1]) if params else types.void, tuple(params), in_registers=True)


def _section(name: str | None, usual: str) -> str:
    return usual if name is None else need_name(name, "a section's name")
