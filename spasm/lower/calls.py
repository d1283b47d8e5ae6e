"""Function entry, returns and calls, all driven by a `Convention`."""

from __future__ import annotations

from dataclasses import replace

from ..base.errors import Error
from ..base.types import Pointer, Signature, Type, bare, f64, i32, i64, u64, usize, void
from ..ir.abi import Convention, Passing, Piece
from ..ir.code import EXIT, STOP, Global, Ins, Mem, Reg, Register, Slot, parts_of
from ..lang.values import Local, Place, Value, Variable
from ..target.target import Target
from .operands import Operands
from .passing import Parcel, Transfers
from .places import find_symbol


class Calls(Transfers):
    result_room: Mem  # where the caller wants an indirect result

    def __init__(self, operands: Operands, convention: Convention) -> None:
        super().__init__(operands)
        function, self.convention = operands.function, convention
        self.incoming, self.outgoing = Slot(convention.stack_size, 1, "incoming"), Slot(0, 1, "outgoing")
        # The machine registers that the script names, but for those of `reg=` variables.
        self.bare_registers = function.registers - {v.view.register for v in function.in_registers if v.view}
        self.by_reference: set[Local] = set()  # the struct parameters that the caller copied

    def enter(self) -> None:
        if self.convention.result.indirect:
            self.result_room = self.receive_aggregate(self.convention.result, self.incoming)
        for param, passing in zip(self.function.params, self.convention.params, strict=True):
            if isinstance(param, Place):
                assert isinstance(param.base, Local)
                self.operands.structs[param.base] = self.receive_aggregate(passing, self.incoming)
                if passing.indirect:
                    self.by_reference.add(param.base)
            elif not param.view:
                self.receive_scalar(param, passing, self.incoming)

    def ret(self, x: Value | None) -> None:
        signature, result = self.function.signature, self.convention.result
        if self.function.noreturn:
            raise Error(f"{self.function.name} is noreturn, so it cannot return")
        if x is None:
            if signature.result != void and not (signature.in_registers or self.function.naked):
                raise Error(f"{self.function.name} returns {signature.result}, so B.ret needs a value")
            parcels = []
        elif signature.result == void:
            raise Error(f"{self.function.name} is void, so it returns no value")
        elif result.indirect:
            source, align = self.operands.aggregate(x, result.type)
            self.operands.copy_memory(self.result_room, source, self.layout.size(result.type), align)
            back = result.pieces[0]._replace(register=self.convention.address_back)
            parcels = self.prepare_pointer(self.result_room, result._replace(pieces=(back,))) if back.register else []
        elif result.pieces and result.pieces[0].register in self.operands.read_only:
            raise Error("the first register in regs= is const, so it cannot take a result")
        else:
            parcels = self.prepare(x, result)
        registers = self.send(parcels, self.incoming)
        if signature.in_registers:  # the caller may look at any of them
            registers = _registers(*self.convention.params)
        ins = self.out.ret_popping(self.convention.popped) if self.convention.popped else self.out.ret()
        ins.flow, ins.uses, ins.is_return = EXIT, registers, True

    def fall_off(self) -> None:
        """The end of the body. Where a value is owed, `tidy` complains if control can get here."""
        if self.function.naked:
            self.out.leave(STOP, "", ())
            return
        if self.function.noreturn:
            self.out.trap().flow = STOP
        elif self.function.signature.result == void or self.function.signature.in_registers:
            self.ret(None)
        else:
            self.out.leave(STOP, "", ())
        self.out.code[-1].optional = True

    def signature_of(self, callee: Value | str, args: list[Value]) -> Signature:
        """The callee's signature, with a parameter for each variadic argument."""
        kind = (
            find_symbol(self.operands.symbols, callee).type
            if isinstance(callee, str)
            else getattr(callee, "type", None)
        )
        if not isinstance(callee, str) and kind and isinstance(pointer := bare(kind), Pointer):
            kind = bare(pointer.to)
        name = callee if isinstance(callee, str) else "this"
        if not isinstance(kind, Signature):
            raise Error(f"{name} is not a function, nor a pointer to one; give it the type ptr(sig(...))")
        count = len(kind.params)
        if len(args) < count or (len(args) > count and kind.named is None):
            least = "at least " * (kind.named is not None)
            raise Error(f"{name} takes {least}{count} argument{'s' * (count != 1)}, not {len(args)}: it is {kind}")
        extra = tuple((str(number), self.promoted(arg)) for number, arg in enumerate(args[count:], count + 1))
        return replace(kind, params=kind.params + extra) if extra else kind

    def promoted(self, x: Value) -> Type:
        """The type that C passes a variadic argument as."""
        if isinstance(x, float):
            return f64
        if isinstance(x, int):
            return i32 if -(1 << 31) <= x < 1 << 31 else i64 if x < 0 else u64
        if x.type and self.operands.is_aggregate(x):
            return x.type
        scalar = self.operands.scalar(x)
        if scalar.kind == "float":
            return f64
        return i32 if scalar.size < 4 else x.type if x.type and self.layout.scalar(x.type) else usize

    def set_up(
        self,
        callee: Value | str,
        args: list[Value],
        signature: Signature,
        convention: Convention,
        room: Mem | None,
        tail: bool = False,
    ) -> tuple[Global | Reg, list[Parcel]]:
        """Read the callee and its arguments. `room` is for an indirect result."""
        to: Global | Reg
        if not isinstance(callee, str):
            to = self.out.new("move", self.word.size, self.operands.register(callee, self.word))
        else:
            # A call through the PLT would lose registers that a regs= function keeps.
            to = Global(local_alias(callee), True) if signature.in_registers else self.operands.symbol(callee)
            to = self.out.callable(to)
        parcels = self.prepare_pointer(room, convention.result) if room else []
        for (name, _), arg, passing in zip(signature.params, args, convention.params, strict=True):
            try:
                parcels += self.prepare_for_tail(arg, passing) if tail else self.prepare(arg, passing)
            except Error as error:
                raise Error(f"argument {name}: {error.message}") from None
        return to, parcels + [Parcel(Piece(0, 4, register), value) for register, value in convention.presets]

    def prepare_for_tail(self, x: Value, passing: Passing) -> list[Parcel]:
        if not passing.indirect:
            return self.prepare(x, passing, private=True)  # its own arguments are about to be overwritten
        if not isinstance(x, Place) or x.base not in self.by_reference or x.offset or x.terms:
            raise Error(f"{passing.type} is passed as a pointer to a copy, which a tail call has no frame to keep")
        return self.prepare_pointer(self.operands.aggregate(x, passing.type)[0], passing)

    def call(self, result: Variable | Place, callee: Value | str, args: list[Value]) -> None:
        out, signature = self.out, self.signature_of(callee, args)
        convention = self.target.convention(signature, self.layout)
        self.outgoing.size = max(self.outgoing.size, convention.stack_size)
        room = self.operands.temporary(signature.result) if convention.result.indirect else None
        to, parcels = self.set_up(callee, args, signature, convention, room)
        registers = self.send(parcels, self.outgoing)
        ins = out.call(to, False)
        add_call_effects(ins, convention, self.target)
        ins.uses += registers
        results = registers if signature.in_registers else () if room else _registers(convention.result)
        ins.defs = tuple(register for register in results if register.parts[0] in ins.clobbers)
        out.borrowed.update(ins.clobbers, (register for register, _ in ins.partly_kept))
        if isinstance(callee, str) and self.operands.symbols[callee].noreturn:
            ins.flow = STOP
        if convention.popped:
            out.unpop(convention.popped)
        if isinstance(result, Variable):
            result.type = signature.result
        if self.layout.scalar(signature.result):
            assert isinstance(result, Variable)
            self.receive_scalar(result, convention.result, self.outgoing)
        elif signature.result != void:
            home = result.base if isinstance(result, Place) else result
            assert isinstance(home, Local | Variable)
            self.operands.structs[home] = room or self.receive_aggregate(convention.result, self.outgoing)
        # A bare register shows what the callee left in it, as in any assembler; all others keep their values.
        for register in ins.defs:
            if register in self.bare_registers and register in self.operands.stand_ins:
                out.copy(self.operands.stand_ins[register], register).optional = True

    def tail(self, callee: Value | str, args: list[Value]) -> None:
        signature, own = self.signature_of(callee, args), self.convention
        convention = self.target.convention(signature, self.layout)
        instead = "use B.ret(B.call(...))" if signature.result != void else "use B.call(...) and B.ret()"
        if convention.stack_size > own.stack_size:
            raise Error(
                f"on {self.target.name} this tail call needs {convention.stack_size} bytes of arguments on the stack, "
                f"and {self.function.name} was given {own.stack_size}; {instead}"
            )
        if not self.returns_alike(convention.result, own.result):
            raise Error(f"a tail call cannot turn {signature.result} into {self.function.signature.result}; {instead}")
        if self.function.noreturn and not (isinstance(callee, str) and self.operands.symbols[callee].noreturn):
            raise Error(f"{self.function.name} is noreturn, but this function might return for it; use B.call")
        passed = parts_of(_registers(*convention.params)) - self.operands.read_only
        for register, size in own.kept.items():
            if convention.kept.get(register, 0) < size or register in passed:
                raise Error(f"{self.function.name} must keep {register}, which this tail call would not; {instead}")
        room = self.result_room if own.result.indirect else None
        to, parcels = self.set_up(callee, args, signature, convention, room, tail=True)
        registers = self.send(parcels, self.incoming)
        if self.out.borrowed & self.operands.read_only:
            raise Error(f"this tail call would change a const register; {instead}")
        if isinstance(to, Reg):  # the epilogue must leave it alone
            to = self.out.new("move", self.word.size, to)
            to.choices = tuple(r for r in to.choices if r not in own.kept and r is not self.target.link)
        ins = self.out.call(to, True)
        ins.flow = EXIT
        ins.uses += registers

    def returns_alike(self, theirs: Passing, ours: Passing) -> bool:
        if ours.type == void:  # the result is ignored, unless it leaves something to clean up
            return not theirs.indirect and all(r.parts[0] in self.target.general_registers for r in _registers(theirs))
        a, b = self.layout.scalar(theirs.type), self.layout.scalar(ours.type)
        if a and b:
            return theirs.pieces == ours.pieces and (a == b or (a.kind == b.kind and a.size == b.size >= 4))
        return bare(theirs.type) == bare(ours.type) and theirs.pieces == ours.pieces


def add_call_effects(ins: Ins, convention: Convention, target: Target) -> None:
    lost = [register for register in target.general_registers if register not in convention.kept]
    ins.is_call, ins.clobbers = True, (*lost, *target.call_scratch, *filter(None, [target.link]))
    ins.partly_kept = tuple((register, size) for register, size in convention.kept.items() if size < register.size)


def _registers(*passings: Passing) -> tuple[Register, ...]:
    return tuple(piece.register for passing in passings for piece in passing.pieces if piece.register)


def local_alias(name: str) -> str:
    return f".Llocal.{name}"
