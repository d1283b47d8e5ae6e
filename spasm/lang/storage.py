"""Where values live: variables, locals, data and externs, with their addresses and sizes."""

from __future__ import annotations

import re
from dataclasses import replace

from ..base import types
from ..base.errors import Error, mistake, placed_at
from ..base.limits import MAX_FRAME, beyond
from ..base.types import Array, Signature, Type, bare, is_const, need_name, need_storable, need_type
from ..ir.code import View
from ..ir.sections import BLOCK, Symbol
from .blocks import Block, Blocks
from .data import Data, Initialiser, Relative, decays
from .operands import Operand, displaced, element, index_of, member
from .operations import Source
from .values import Address, Local, Place, Value, Variable

RETURN_TWICE = ("setjmp", "sigsetjmp", "savectx", "vfork", "getcontext")  # compilers know these by name


class Storage(Blocks):
    _stored = 0  # the bytes that `_data` holds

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
        if not isinstance(name, str | None):
            raise mistake(f"a local takes a name, not a first value such as {name!r}; store that with B.mv")
        local = Local(self._note(need_storable(T, "a local")), name, self._inside())
        if (size := self.sizeof(T)) > MAX_FRAME:
            raise mistake(f"in a frame this local takes {beyond(size, MAX_FRAME)}; use B.data")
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
            image = Initialiser(self._layout, self._value, size, self._stored)
            image.fill(T, 0, value, str(name))
            if is_const(T):
                usual = ".data.rel.ro" if image.pointers and self._options.pic else ".rodata"
            else:
                usual = ".data" if image.pointers or image.distances or image.contents else ".bss"
            usual += f".{name}" * self._options.data_sections
            if section is not None and re.match(r"\.t(data|bss)\b", str(section)):
                raise Error("_Thread_local data is not supported; pass a pointer to it from C")
            symbol = self._declare(name, T, section_or(section, usual), self._here(), export, weak, hidden=hidden)
            symbol.size = image.end
            align, plain = self._layout.align(T), bare(T)
            while isinstance(plain, Array):
                plain = bare(plain.of)
            align = max(align, self._layout.align(plain))  # the header spells the type without a typedef's alignment
            self._stored += len(image.contents)
            self._data.append(Data(name, align, image.contents, image.pointers, image.distances))
        return Operand(Place(T, name, const=is_const(T)), self._layout)

    def extern(
        self, name: str, T: Type, *, weak: bool = False, hidden: bool = False, noreturn: bool = False
    ) -> Operand:
        """A function or data that is defined elsewhere, or later. If `weak` and missing, its address is 0."""
        self._need_plain_unions(need_type(T, "an extern's type"), calling=True)
        if isinstance(T, Signature) and isinstance(name, str) and name.lstrip("_") in RETURN_TWICE:
            T = replace(T, returns_twice=True)
        self._declare(name, T, None, self._here(), True, weak, hidden=hidden, noreturn=noreturn)
        return Operand(Place(T, name, const=is_const(T)), self._layout)

    def at(self, T: Type, base: Operand | int, offset: Operand | int = 0) -> Operand:
        """The memory of type `T` at a pointer or an absolute address, plus `offset` bytes."""
        kind, value = self._note(need_storable(T, "memory")), self._value(base)
        if isinstance(value, int):
            if not -(1 << self._target.bits - 1) <= value < 1 << self._target.bits:
                raise mistake(f"{value:#x} is not an address on a {self._target.bits}-bit target")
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
        """The address of memory, of a block, or of a function or data given by name."""
        if isinstance(x, Block) and x._kind != "fn":
            name = self._symbol_of(x)
            assert x._function
            x._function.pointed_at.add(x.start)
            return Operand(Address(Place(types.void, name)), self._layout)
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

    def relative(self, x: Operand | Block | str | bytes) -> Relative:
        """In data: the address of `x`, less that of the integer field that holds it."""
        if isinstance(x, Block) and x._kind != "fn":
            return Relative((self._symbol_of(x), 0))
        value = self._value(x) if isinstance(x, Operand) else None
        address = value if isinstance(value, Address) else self._value(self.addr(x))
        if not isinstance(address, Address) or not isinstance(address.place.base, str) or address.place.terms:
            raise mistake("B.relative takes a block, a function or data, whose address the linker knows")
        return Relative((address.place.base, address.place.offset))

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
                if not name:
                    place = element(place, int(index), self._layout)
                elif isinstance(bare(place.type), types.Record):
                    kind, offset, bits = self._layout.find_member(place.type, name)
                    place = place._replace(type=kind, offset=place.offset + offset, bits=bits)
                else:
                    place = member(place, name, self._layout)
            if place.bits:
                raise Error(f"{path} is a bit-field, which has no offset in bytes")
            return place.offset

    def _symbol_of(self, block: Block) -> str:
        function = block._function
        if function is None or (function is not self._function and function not in self._functions):
            raise mistake(f"{block} is in no function of this builder")
        if block.start not in function.addressed:
            name = function.addressed[block.start] = f"{BLOCK}{next(self._block_numbers)}"
            self._symbols[name] = Symbol(name, "label", function.section, binding="local", naked=function.naked)
            function.placed = True
        return function.addressed[block.start]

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
        if (
            isinstance(value, Variable | Place)
            and value.type
            and isinstance(pointer := bare(value.type), types.Pointer)
        ):
            self._need_plain_unions(bare(pointer.to), calling=True)
        return value

    def _need_plain_unions(self, signature: Type, calling: bool) -> None:
        """C passes a transparent union as its first member. SPASM passes the union, where that comes to the same."""
        if not isinstance(signature, Signature):
            return
        for index, (name, kind) in enumerate(signature.params):
            union = bare(kind)
            if not (isinstance(union, types.Record) and union.transparent):
                continue
            first = union.fields[0][1]
            params = (*signature.params[:index], (name, first), *signature.params[index + 1 :])
            with placed_at(self._here()):
                ours = self._target.convention(signature, self._layout).params[index]
                theirs = self._target.convention(replace(signature, params=params), self._layout).params[index]
            scalar, in_register = self._layout.scalar(first), all(piece.register for piece in ours.pieces)
            # A union's bytes are loaded with zeros above them, and copied to the stack with nothing above them.
            relied_on = theirs.extended or (in_register and self.sizeof(first) < self._target.emulation.promoted)
            zeros_do = scalar and not scalar.signed and scalar.size < 4 and in_register
            if ours.pieces != theirs.pieces or (calling and scalar and relied_on and not zeros_do):
                raise mistake(
                    f"the transparent {union} travels as its first member on {self._target.name}, which SPASM "
                    f"does not do for it; declare the parameter {name!r} as {first}"
                )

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


def section_or(name: str | None, usual: str) -> str:
    return usual if name is None else need_name(name, "a section's name")
