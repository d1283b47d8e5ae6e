"""Goes through a function's recorded operations, and hands each to the part of lowering that knows it.

The parts share one `Operands`, which reads and writes values and holds the selector that they all emit into.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from ..base.errors import Error, placed, placed_at
from ..base.types import is_const
from ..ir.code import Ins, Register, parts_of
from ..lang.values import Function
from ..objfile.contents import Contents
from ..target.rehearsal import Job, ahead
from ..target.selector import Selector
from ..target.target import Target
from .addressed import AddressedBlocks, check_jumps
from .arithmetic import Arithmetic
from .atomics import AtomicOperations
from .calls import Calls
from .control import Control, Table
from .exits import Exits
from .named import NamedRegisters
from .native import Natives
from .operands import Operands
from .varargs import VarArgs


class Lowered(NamedTuple):
    code: list[Ins]
    out: Selector  # it made the code, and later passes ask it for more
    kept: dict[Register, int]  # how many bytes of each register the frame must keep for the caller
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
        known = _findings(function)
        with placed_at(function.where):
            lowering = Lowering(function, obj, far)
        try:
            with ahead(_native_statements(function, obj, far)):
                lowered = lowering.run()
        except Error:
            if _findings(function) == known:
                raise
        else:
            if _findings(function) == known:
                return lowered


def _native_statements(function: Function, obj: Contents, far: bool) -> Iterator[Job]:
    lower_one = Lowering(function, obj, far).natives.native
    yield from (partial(lower_one, *operands) for name, operands, _ in function.ops if name == "native")


def _findings(function: Function) -> tuple[int, ...]:
    return len(function.registers), sum(function.widths.values()), len(function.outliving), len(function.taken)


class Lowering:
    def __init__(self, function: Function, obj: Contents, far: bool) -> None:
        self.function, target = function, obj.target
        self.convention = target.convention(function.signature, obj.layout)
        self.scratch = _spare_register(function, target, obj.options.fixed) if far else None
        kept = self.convention.kept
        if obj.options.frame_pointers and target.frame_pointer in obj.options.fixed:
            raise Error(f"-ffixed- sets {target.frame_pointer} aside, but it is the frame pointer in this build")
        if function.signature.in_registers and not function.naked:
            _check_parameters(function, target, obj.options.frame_pointers)
        reserved = {self.scratch, target.frame_pointer if obj.options.frame_pointers else None, *obj.options.fixed}
        self.spill_ban = "" if function.may_spill else "this function may not spill"
        if function.naked:  # it has nowhere to save a register, so it takes none that it would have to
            kept, reserved = {}, reserved | {target.link} | {*kept} - parts_of(function.registers)
            self.spill_ban = "a naked function has no stack to spill to"
        self.out = target.selector(target, kept, {register for register in reserved if register}, function.where)
        # A naked function may have no stack yet, so it cannot call to find its own address.
        self.out.absolute, self.out.named = function.naked or not obj.options.pic, function.registers

        self.operands = operands = Operands(function, target, self.out, obj.layout, obj.symbols, obj.options)
        arithmetic, atomics = Arithmetic(operands), AtomicOperations(operands)
        self.control = control = Control(operands, arithmetic)
        self.named, self.exits = NamedRegisters(operands), Exits(operands, self.convention)
        self.calls = calls = Calls(operands, self.exits)
        self.varargs = VarArgs(operands, self.convention, calls.incoming)
        self.natives = Natives(operands, self.named)
        self.blocks = AddressedBlocks(operands, self.natives)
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
            "label": self.blocks.label,
            "jump_to": self.blocks.jump_to,
            "may_jump": self.blocks.may_jump,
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
                if out.named and name not in ("native", "raw", "may_jump"):  # which are taken as written
                    self.named.lower(self.handlers[name], operands)
                else:
                    self.handlers[name](*operands)
            natives.check_bundle("")
            calls.fall_off()
        except Error as error:
            raise placed(error, out.where) from None
        except RecursionError:
            raise Error("this condition nests too deeply; split it", out.where) from None
        code = out.prelude + self.operands.drop_extensions()
        if out.target.sp in out.named:
            for ins in code:
                if out.target.sp in ins.defs and not (ins.native or ins.grows):
                    ins.grows = None
        code = self.blocks.settle(natives.completed(code))
        check_jumps(code, self.function, self.operands.symbols)
        if out.target.sp in out.named and not self.function.naked:
            code = self.exits.with_popping_returns_split(calls.with_aligned_calls(code))
        if out.named:
            self.named.find_outliving(code, natives.flow.opaque)
        self.exits.settle(code)
        natives.flow.add_opaque_reads()
        code = out.before_allocation(code)
        outgoing, tables = calls.outgoing.size, self.control.tables
        return Lowered(code, out, self.exits.kept, outgoing, self.scratch, self.spill_ban, tables)


def _check_parameters(function: Function, target: Target, chained: bool) -> None:
    """The prologue and the epilogue have registers of their own."""
    for name, kind in function.signature.params:
        register = target.registers[name].register
        if chained and register is target.frame_pointer:
            raise Error(f"{name} is the frame pointer in this build, so it cannot be in regs=")
        if register is target.link and not is_const(kind):
            raise Error(f"{name} holds the return address, so it cannot be in regs=")


def _spare_register(function: Function, target: Target, fixed: frozenset[Register]) -> Register:
    for register in target.scratch:
        if register not in function.registers | function.passed | fixed and register is not target.frame_pointer:
            return register
    names = ", ".join(register.name for register in target.scratch)
    raise Error(f"a function this big needs a scratch register, but it names or passes all of {names}", function.where)
