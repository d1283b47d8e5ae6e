"""Function entry, returns and calls, all driven by a `Convention`."""

from __future__ import annotations

from dataclasses import replace

from ..base.errors import Error
from ..base.types import Pointer, Signature, Type, bare, f64, i32, i64, is_const, u64, usize, void
from ..ir.abi import Convention, Passing, Piece
from ..ir.code import EXIT, STOP, Global, Ins, Mem, Reg, Register, Slot, parts_of
from ..ir.graph import stack_depths
from ..lang.values import Function, Local, Place, Value, Variable
from ..target.target import Target
from .exits import Exits
from .operands import Operands
from .passing import Parcel, Transfers
from .places import find_symbol


class Calls(Transfers):
    result_room: Mem  # where the caller wants an indirect result

    def __init__(self, operands: Operands, exits: Exits) -> None:
        super().__init__(operands)
        self.exits, self.convention = exits, exits.convention
        self.incoming, self.outgoing = Slot(self.convention.stack_size, 1, "incoming"), Slot(0, 1, "outgoing")
        self.aligning: set[Ins] = set()  # the calls whose callees count on an aligned stack
        self.by_reference: set[Local] = set()  # the struct parameters that the caller copied

    def enter(self) -> None:
        if self.convention.result.indirect:
            self.result_room = self.receive_aggregate(self.convention.result, self.incoming)
        for param, passing in zip(self.function.params, self.convention.params, strict=True):
            if isinstance(param, Place):
                assert isinstance(param.base, Local)
                self.operands.locals[param.base] = self.receive_aggregate(passing, self.incoming)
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
            if isinstance(to, Global) and self.fears_veneer(callee, convention):
                to = self.out.new("lea", self.word.size, Mem(to))
        self.function.passed.update(registers_of(*convention.params))
        if self.target.link in registers_of(*convention.params) and not tail:
            raise Error(f"a call overwrites {self.target.link}, so it cannot carry an argument")
        parcels = self.prepare_pointer(room, convention.result) if room else []
        for (name, _), arg, passing in zip(signature.params, args, convention.params, strict=True):
            try:
                parcels += self.prepare_for_tail(arg, passing) if tail else self.prepare_for_call(arg, passing)
            except Error as error:
                raise Error(f"argument {name}: {error.message}") from None
        return to, parcels + [Parcel(Piece(0, 4, register), value) for register, value in convention.presets]

    def fears_veneer(self, callee: str, convention: Convention) -> bool:
        """A linker may put a veneer in a jump to another section, and that overwrites some registers."""
        elsewhere = self.operands.symbols[callee].section != self.function.section
        return elsewhere and not {*self.target.call_scratch}.isdisjoint(registers_of(*convention.params))

    def prepare_for_call(self, x: Value, passing: Passing) -> list[Parcel]:
        """What is copied to the stack is copied at once, so that memory is read from left to right."""
        parcels = self.prepare(x, passing)
        self.send([parcel for parcel in parcels if isinstance(parcel.value, Mem)], self.outgoing)
        return [parcel for parcel in parcels if not isinstance(parcel.value, Mem)]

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
        add_call_effects(ins, convention, self.target, self.function)
        ins.uses += registers
        if not (isinstance(callee, str) and self.operands.symbols[callee].naked):
            self.aligning.add(ins)
        ins.defs = results = tuple(r for r in results_of(signature, convention) if r.parts[0] in ins.clobbers)
        out.borrowed.update(ins.clobbers, (register for register, _ in ins.partly_kept))
        if isinstance(callee, str) and self.operands.symbols[callee].noreturn:
            ins.flow = STOP
        if convention.popped:
            out.unpop(convention.popped)
            ins.facts = self.target.facts(ins.text)
        if isinstance(result, Variable):
            result.type = signature.result
        if self.layout.scalar(signature.result):
            assert isinstance(result, Variable)
            self.receive_scalar(result, convention.result, self.outgoing)
        elif signature.result != void:
            home = result.base if isinstance(result, Place) else result
            assert isinstance(home, Local | Variable)
            self.operands.locals[home] = room or self.receive_aggregate(convention.result, self.outgoing)
        if self.function.naked:  # it has nowhere to keep a named register
            self.operands.written.update(ins.clobbers, registers, (register for register, _ in ins.partly_kept))
            self.operands.stand_ins = {}
        # A bare register shows what the callee left in it, as in any assembler.
        named, held = parts_of(self.function.registers), self.operands.held_across_call()
        for register in [r for r in results if not named.isdisjoint(r.parts) and held.isdisjoint(r.parts)]:
            self.operands.written.add(register)
            if stand_ins := self.operands.stand_ins:
                out.copy(stand_ins.setdefault(register, self.operands.stand_in(register)), register).optional = True

    def with_aligned_calls(self, code: list[Ins]) -> list[Ins]:
        """The frame keeps the stack aligned for calls. Where the script has pushed more, it is padded."""
        out, depths = self.out, stack_depths(code)
        with out.aside(out.where) as result:
            for index, ins in enumerate(code):
                padding = -(depths.get(index) or 0) % self.target.stack_align if ins in self.aligning else 0
                out.where = ins.where
                self.operands.grow_stack(padding)
                result.append(ins)
                self.operands.grow_stack(-padding)
        return result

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
        passed = parts_of(registers_of(*convention.params)) - self.operands.read_only
        for register, size in own.kept.items():
            if convention.kept.get(register, 0) < size or register in passed:
                raise Error(f"{self.function.name} must keep {register}, which this tail call would not; {instead}")
        copies = [x for x, passing in zip(args, convention.params, strict=True) if passing.indirect]
        if len({x.base for x in copies if isinstance(x, Place)}) < len(copies) and len(copies) > 1:
            raise Error(f"each struct needs a copy of its own, which a tail call has no frame to keep; {instead}")
        room = self.result_room if own.result.indirect else None
        to, parcels = self.set_up(callee, args, signature, convention, room, tail=True)
        registers = self.send(parcels, self.incoming)
        if self.out.borrowed & self.operands.read_only:
            raise Error(f"this tail call would change a const register; {instead}")
        self.exits.tail(to, registers)

    def returns_alike(self, theirs: Passing, ours: Passing) -> bool:
        if ours.type == void:  # the result is ignored, unless it leaves something to clean up
            return not theirs.indirect and all(
                r.parts[0] in self.target.general_registers for r in registers_of(theirs)
            )
        a, b = self.layout.scalar(theirs.type), self.layout.scalar(ours.type)
        if a and b:
            return theirs.pieces == ours.pieces and (a == b or (a.kind == b.kind and a.size == b.size >= 4))
        return bare(theirs.type) == bare(ours.type) and theirs.pieces == ours.pieces


def add_call_effects(ins: Ins, convention: Convention, target: Target, function: Function) -> None:
    lost = [register for register in target.general_registers if register not in convention.kept]
    ins.is_call, ins.clobbers = True, (*lost, *target.call_scratch, *filter(None, [target.link]))
    ins.partly_kept = tuple((r, size) for r, size in convention.kept.items() if size < function.width(r))


def results_of(signature: Signature, convention: Convention) -> tuple[Register, ...]:
    """The registers in which a callee leaves something for its caller."""
    if not signature.in_registers:
        return () if convention.result.indirect else registers_of(convention.result)
    changing = zip(convention.params, signature.params, strict=True)
    return registers_of(*(passing for passing, (_, kind) in changing if not is_const(kind)))


def registers_of(*passings: Passing) -> tuple[Register, ...]:
    return tuple(piece.register for passing in passings for piece in passing.pieces if piece.register)


def local_alias(name: str) -> str:
    return f".Llocal.{name}"
