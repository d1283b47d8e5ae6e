"""Goes through a function's recorded operations, and hands each to the part of lowering that knows it.

The parts share one `Operands`, which reads and writes values and holds the selector that they all emit into.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from ..base.errors import Error, placed, placed_at
from ..ir.abi import Convention
from ..ir.code import EXIT, Ins, Register, parts_of
from ..lang.values import Function
from ..objfile.contents import Contents
from ..target.selector import Selector
from ..target.target import Target
from .arithmetic import Arithmetic
from .atomics import AtomicOperations
from .calls import Calls
from .control import Control, Table
from .native import Natives
from .operands import Operands
from .varargs import VarArgs


class Lowered(NamedTuple):
    code: list[Ins]
    out: Selector  # it made the code, and later passes ask it for more
    convention: Convention
    outgoing: int  # the most bytes of arguments that a call puts on the stack
    scratch: Register | None  # set aside to reach what is far
    spill_ban: str  # why nothing may be spilled, or ""
    tables: list[Table]


def lower(function: Function, obj: Contents, far: bool) -> Lowered:
    """If `far`, a scratch register is set aside.

    Only lowering finds which machine registers a function names, and operations must keep clear of them from the
    start. So it starts again if it finds new ones, even after an error, which may have come of a clash with one.
    """
    while True:
        known = len(function.registers)
        with placed_at(function.where):
            lowering = Lowering(function, obj, far)
        try:
            lowered = lowering.run()
        except Error:
            if len(function.registers) == known:
                raise
        else:
            if len(function.registers) == known:
                return lowered


class Lowering:
    def __init__(self, function: Function, obj: Contents, far: bool) -> None:
        self.function, target = function, obj.target
        self.convention = target.convention(function.signature, obj.layout)
        self.scratch = _spare_register(function, target) if far else None
        kept = self.convention.kept
        reserved = {self.scratch, target.frame_pointer if obj.options.frame_pointers else None}
        self.spill_ban = "" if function.may_spill else "this function may not spill"
        if function.naked:  # it has nowhere to save a register, so it takes none that it would have to
            kept, reserved = {}, reserved | {target.link} | {*kept} - parts_of(function.registers)
            self.spill_ban = "a naked function has no stack to spill to"
        self.out = target.selector(target, kept, {register for register in reserved if register}, function.where)
        self.out.naked, self.out.named = function.naked, function.registers

        self.operands = operands = Operands(function, target, self.out, obj.layout, obj.symbols)
        arithmetic, atomics = Arithmetic(operands), AtomicOperations(operands)
        self.control = control = Control(operands, arithmetic)
        self.calls = calls = Calls(operands, self.convention)
        self.varargs = VarArgs(operands, self.convention, calls.incoming)
        self.natives = Natives(operands)
        self.handlers: dict[str, Callable[..., None]] = {
            "claim": operands.claim,
            "mv": arithmetic.mv,
            "bitcast": arithmetic.bitcast,
            "binary": arithmetic.binary,
            "unary": arithmetic.unary,
            "with_carry": arithmetic.with_carry,
            "compare": arithmetic.compare,
            "compare_with": arithmetic.compare_with,
            "select": arithmetic.select,
            "label": control.label,
            "jump": control.jump,
            "branch": control.branch,
            "switch": control.switch,
            "for_first": control.for_first,
            "for_next": control.for_next,
            "trap": control.trap,
            "pause": control.pause,
            "call": calls.call,
            "tail": calls.tail,
            "ret": calls.ret,
            "va_arg": self.varargs.va_arg,
            "native": self.natives.native,
            "raw": self.natives.raw,
            "fence": atomics.fence,
            "load_acquire": atomics.load_acquire,
            "store_release": atomics.store_release,
            "exchange": atomics.exchange,
            "cas": atomics.cas,
        }

    def run(self) -> Lowered:
        out, natives, calls = self.out, self.natives, self.calls
        try:
            self.varargs.save_argument_registers()
            calls.enter()
            for name, operands, where in self.function.ops:
                out.where = where
                if natives.awaited:
                    natives.check_bundle(name)
                if out.named:
                    self.sparing_named_registers(name, operands)
                else:
                    self.handlers[name](*operands)
            natives.check_bundle("")
            calls.fall_off()
        except Error as error:
            raise placed(error, out.where) from None
        except RecursionError:
            raise Error("this condition nests too deeply; split it", out.where) from None
        if self.function.naked:
            self.pass_on_named_registers()
        code = out.before_allocation(out.prelude + natives.completed(self.operands.drop_extensions()))
        outgoing, tables = calls.outgoing.size, self.control.tables
        return Lowered(code, out, self.convention, outgoing, self.scratch, self.spill_ban, tables)

    def pass_on_named_registers(self) -> None:
        """What runs after a naked function may read any register that it names, unless that is a C function."""
        code, named = self.out.code, self.function.registers
        for ins in code:
            if ins.flow == EXIT or ins is code[-1]:
                callee = self.operands.symbols.get(str(ins.ref.to)) if ins.ref else None
                to_c = callee and callee.section and not callee.naked
                passed = named & self.convention.kept.keys() if to_c else named
                ins.uses += tuple(sorted(passed, key=lambda register: register.number))

    def sparing_named_registers(self, name: str, arguments: tuple[Any, ...]) -> None:
        """Lower an operation. If it needs a register that the script names, do it again with that one set aside."""
        out, operands, named = self.out, self.operands, self.function.registers
        start, extensions = len(out.code), len(operands.extensions)
        out.borrowed.clear()
        self.handlers[name](*arguments)
        if name == "native":  # taken as written
            return
        held = named | parts_of(named - self.calls.bare_registers)
        if borrowed := sorted(out.borrowed & held, key=lambda register: register.number):
            del out.code[start:], operands.extensions[extensions:]
            operands.stand_ins = {register: out.temp(register.size, register.bank) for register in borrowed}
            for register, stand_in in operands.stand_ins.items():
                out.copy(stand_in, register).optional = True
            self.handlers[name](*arguments)
            if not (self.function.naked and name == "call"):  # which has nowhere to keep them
                for register, stand_in in operands.stand_ins.items():
                    out.copy(register, stand_in).optional = True
            operands.stand_ins = {}


def _spare_register(function: Function, target: Target) -> Register:
    for register in target.scratch:
        if register not in function.registers and register is not target.frame_pointer:
            return register
    names = ", ".join(register.name for register in target.scratch)
    raise Error(f"a function this big needs a scratch register, but it names all of {names}", function.where)
