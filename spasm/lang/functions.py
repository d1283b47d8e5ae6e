"""Functions: opening one, leaving it, and calling another."""

from __future__ import annotations

import re

from ..base import types
from ..base.errors import Error, mistake
from ..base.types import Array, Const, Pointer, Signature, Type, bare, is_const, need_alignment, need_storable
from ..ir.code import Label
from .blocks import Block, never_closed
from .operands import Operand, predicate
from .operations import Source, Test
from .recorder import SIGNED
from .storage import Storage, section_or
from .values import Function, Local, Negation, Place, Variable


class Functions(Storage):
    _fall_through = ""  # the section that the next function must share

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
        section = self._usual_section(name, bool(naked)) if section is None else section_or(section, "")
        function = Function(name, signature, where, section, 1 if align is None else need_alignment(align), spill)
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
        self._need_plain_unions(signature, calling=False)
        if export and not (naked or signature.in_registers):
            self._need_same_convention(name)
        self._functions.append(function)
        self._function, self._ops = function, function.ops
        block = self._begin("fn", name)
        block._params = [Operand(param, self._layout) for param in function.params]
        return block

    def _usual_section(self, name: str, naked: bool) -> str:
        """A naked function may fall into the next, so the two share a section."""
        if not self._options.function_sections:
            return ".text"
        section = self._fall_through or f".text.{name}"
        self._fall_through = section if naked else ""
        return section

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
        if isinstance(known, Signature) and known.returns_twice:
            self._inside().calls_setjmp = True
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

    def _need_same_convention(self, name: str) -> None:
        if name not in self._layout.declared:
            return
        origin, read = self._layout.declared[name]
        try:
            theirs = read()
        except Error:  # the declaration is not used, so it need not be one that SPASM can read
            return
        if isinstance(theirs, types.Opaque) and not theirs.size:
            raise mistake(f"{origin.file} declares {name!r} as {theirs}, so C would not call this one rightly")

    def _holder(self, kind: Type | None, name: str | None, function: Function) -> Variable | Place:
        """For a parameter or a result: memory if it is a struct, and otherwise a variable."""
        if kind and isinstance(bare(self._note(kind)), types.Record):
            return Place(kind, Local(kind, name, function), const=is_const(kind))
        return Variable(kind, name, function, self._here())

    def _register_signature(self, regs: str) -> Signature:
        if not isinstance(regs, str):
            raise mistake(f'regs= is one string, as "A, const B", not {regs!r}')
        params: list[tuple[str, Type]] = []
        items = regs.split(",") if regs.strip() else []
        for item in items:
            found = re.fullmatch(r"\s*(const\s+)?(\w+)\s*", item)
            if not found:
                raise mistake(f'regs= lists registers with commas, each perhaps after "const"; {item!r} is not one')
            name, view = found[2].upper(), self._view(found[2])
            if view.shift or view.register not in self._target.banks["int"]:
                raise mistake(f"{name} cannot carry an argument")
            if any(self._view(other).register is view.register for other, _ in params):
                raise mistake(f"{name} is listed twice in regs=")
            params.append((name, Const(SIGNED[view.size]) if found[1] else SIGNED[view.size]))
        return Signature(bare(params[0][1]) if params else types.void, tuple(params), in_registers=True)
