"""Lowering: checks each recorded operation, and has the backend select its instructions.

Each operation is a method of the same name. They are built up in layers: `units`, `places`,
`values`, `arithmetic`, `cursors`, `control`, `passing`, `calls`, `varargs`, `native` and `atomic`.
"""

from __future__ import annotations

from typing import Any

from ..base.errors import Error, placed
from ..ir.code import EXIT, Ins, Reg, Register, Slot, parts_of
from ..lang.values import Function, Variable
from ..objfile.contents import Contents
from ..target.target import Target
from .atomics import AtomicOperations
from .bundles import bundled


class Lowering(AtomicOperations):
    def __init__(self, function: Function, obj: Contents, far: bool) -> None:
        target = obj.target
        self.convention = target.convention(function.signature, obj.layout)
        self.bare_registers = function.registers - {v.view.register for v in function.in_registers if v.view}
        self.scratch = self.spare_register(function, target) if far else None
        kept, reserved = (
            self.convention.kept,
            {self.scratch, target.frame_pointer if obj.options.frame_pointers else None},
        )
        self.spill_ban = "" if function.may_spill else "this function may not spill"
        if function.naked:  # it has nowhere to save a register, so it takes none that it would have to
            kept, reserved = {}, reserved | {target.link} | {*kept} - parts_of(function.registers)
            self.spill_ban = "a naked function has no stack to spill to"
        out = target.selector(target, kept, {register for register in reserved if register}, function.where)
        out.naked = function.naked
        super().__init__(function, target, out, obj.layout, obj.symbols)
        self.incoming = Slot(self.convention.stack_size, 1, "incoming")
        self.outgoing = Slot(0, 1, "outgoing")
        self.exact, self.inherits, self.extensions = set(), [], []
        self.tables, self.turns, self.by_reference = [], {}, set()
        self.taken, self.wild_jumps, self.bundles = [], [], []
        self.claimed: dict[Register, tuple[Register]] = {}

    @staticmethod
    def spare_register(function: Function, target: Target) -> Register:
        for register in target.scratch:
            if register not in function.registers and register is not target.frame_pointer:
                return register
        names = ", ".join(register.name for register in target.scratch)
        raise Error(f"a function this big needs a scratch register, but it names all of {names}", function.where)

    def run(self) -> list[Ins]:
        out, named = self.out, self.function.registers
        out.named = named
        try:
            self.save_argument_registers()
            self.enter()
            for name, operands, out.where in self.function.ops:
                if self.bundles:
                    self.check_bundle(name)
                if named:
                    self.sparing_named_registers(name, operands)
                else:
                    getattr(self, name)(*operands)
            self.check_bundle("")
            self.fall_off()
        except Error as error:
            raise placed(error, out.where) from None
        except RecursionError:
            raise Error("this condition nests too deeply; split it", out.where) from None
        for ins in out.code if self.function.naked else ():
            if (
                ins.flow == EXIT or ins is out.code[-1]
            ):  # what runs next may read any of them, unless it is a C function
                callee = self.symbols.get(str(ins.ref.to)) if ins.ref else None
                passed = (
                    named & self.convention.kept.keys() if callee and callee.section and not callee.naked else named
                )
                ins.uses += tuple(sorted(passed, key=lambda register: register.number))
        for jump in self.wild_jumps:
            jump.labels = tuple(self.taken)
        return out.before_allocation(out.prelude + bundled(self.drop_extensions(), self.bundles))

    def sparing_named_registers(self, name: str, operands: tuple[Any, ...]) -> None:
        """Lower an operation. If it needs a register that the script names, do it again with that one set aside."""
        out = self.out
        start, extensions = len(out.code), len(self.extensions)
        out.borrowed.clear()
        getattr(self, name)(*operands)
        if name == "native":  # taken as written
            return
        held = self.function.registers | parts_of(self.function.registers - self.bare_registers)
        if borrowed := sorted(out.borrowed & held, key=lambda register: register.number):
            del out.code[start:], self.extensions[extensions:]
            self.stand_ins = {register: out.temp(register.size, register.bank) for register in borrowed}
            for register, stand_in in self.stand_ins.items():
                out.copy(stand_in, register).optional = True
            getattr(self, name)(*operands)
            as_written = self.function.naked and name == "call"  # it has nowhere to keep them
            for register, stand_in in () if as_written else self.stand_ins.items():
                out.copy(register, stand_in).optional = True
            self.stand_ins = {}

    def claim(self, variable: Variable) -> None:
        """Shadow a `reg=` variable with a register that has one place to go, so that the allocator sees a clash."""
        assert variable.view
        register = variable.view.register
        only = self.claimed.setdefault(register, (Register(register.name, "claim", 0, -1),))
        self.claims[variable] = claim = Reg(f"claim{len(self.claims)}", "claim", 0, only)
        claim.variable = variable
        self.out.emit("", claim)
