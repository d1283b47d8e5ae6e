"""Function entry, returns and calls, all driven by a `Convention`.

Arguments are copied between virtual registers and the convention's own. The allocator then makes
most of those copies vanish, and orders none: a value that is still needed is simply not given a
register that is about to be filled.
"""

from __future__ import annotations

from ...abi import Convention, Passing, Piece
from ...errors import Error
from ...ir import EXIT, STOP, Global, Mem, Reg, Register, Slot
from ...lang.types import Pointer, Signature, bare, void
from ...lang.values import Value, Variable
from ..select import Src
from .control import Control
from .values import find_symbol, width


class Calls(Control):
    convention: Convention
    incoming: Slot
    outgoing: Slot
    bare_registers: set[Register]

    def enter(self) -> None:
        out = self.out
        for param, passing in zip(self.function.params, self.convention.params, strict=True):
            assert isinstance(param, Variable)
            if not param.view:
                self.receive(param, passing, self.incoming)
        for ins in out.code:
            ins.optional = True

    def receive(self, d: Variable, passing: Passing, stack: Slot) -> None:
        (piece,), (reg, scalar) = passing.pieces, self.variable(d)
        if piece.register is None:
            self.out.load(width(scalar), reg, Mem(stack, piece.stack), scalar)
        else:
            self.write(d, piece.register, scalar, passing.extended is not None)

    def prepare(self, x: Value, passing: Passing) -> list[tuple[Piece, int, Src]]:
        """Read and convert a value, and give each of its pieces with its width."""
        scalar = self.layout.scalar(passing.type)
        assert scalar
        return [(passing.pieces[0], width(scalar), self.read(x, scalar))]

    def send(self, pieces: list[tuple[Piece, int, Src]], stack: Slot) -> tuple[Register, ...]:
        """Put prepared pieces in place, and return the registers that hold them."""
        out = self.out
        for piece, size, value in pieces:
            if piece.register is None:
                out.store(out.word if self.target.extends_by_sign else size, Mem(stack, piece.stack), value)
        in_registers = [(piece.register, size, value) for piece, size, value in pieces if piece.register]
        for register, size, value in in_registers:
            if value is not register:
                out.borrowed.add(register)
                out.move(size, register, value)
        return tuple(register for register, _, _ in in_registers)

    def ret(self, x: Value | None) -> None:
        signature, result = self.function.signature, self.convention.result
        if x is not None and signature.result == void:
            raise Error(f"{self.function.name} is void, so it returns no value")
        if x is not None and result.pieces[0].register in self.read_only:
            raise Error("the first register in regs= is const, so it cannot take a result")
        if x is None and signature.result != void and not signature.in_registers:
            raise Error(f"{self.function.name} returns {signature.result}, so B.ret needs a value")
        registers = () if x is None else self.send(self.prepare(x, result), self.incoming)
        if signature.in_registers:  # the caller may look at any of them
            registers = tuple(piece.register for p in self.convention.params for piece in p.pieces if piece.register)
        ins = self.out.ret()
        ins.flow, ins.uses = EXIT, registers

    def fall_off(self) -> None:
        """The end of the body. Where a value is owed, `tidy` complains if control can get here."""
        if self.function.signature.result == void or self.function.signature.in_registers:
            self.ret(None)
        else:
            self.out.leave(STOP, "", ())
        self.out.code[-1].optional = True

    def signature_of(self, callee: Value | str, args: list[Value]) -> Signature:
        kind = find_symbol(self.symbols, callee).type if isinstance(callee, str) else getattr(callee, "type", None)
        if not isinstance(callee, str) and kind and isinstance(pointer := bare(kind), Pointer):
            kind = bare(pointer.to)
        name = callee if isinstance(callee, str) else "this"
        if not isinstance(kind, Signature):
            raise Error(f"{name} is not a function, nor a pointer to one; give it the type ptr(sig(...))")
        if len(args) != len(kind.params):
            plural = "s" * (len(kind.params) != 1)
            raise Error(f"{name} takes {len(kind.params)} argument{plural}, not {len(args)}: it is {kind}")
        return kind

    def set_up(
        self, callee: Value | str, args: list[Value], signature: Signature, convention: Convention, stack: Slot
    ) -> tuple[Global | Reg, tuple[Register, ...]]:
        to: Global | Reg
        if not isinstance(callee, str):
            to = self.register(callee, self.word)
            if not to.virtual or stack is self.incoming:
                to = self.out.new("move", self.word.size, to)
        else:
            # A call through the PLT would lose registers that a regs= function keeps.
            to = Global(local_alias(callee), True) if signature.in_registers else self.symbol(callee)
        pieces = []
        for (name, _), arg, passing in zip(signature.params, args, convention.params, strict=True):
            try:
                pieces += self.prepare(arg, passing)
            except Error as error:
                raise Error(f"argument {name}: {error.message}") from None
        return to, self.send(pieces, stack)

    def clobbers(self, convention: Convention) -> tuple[Register, ...]:
        lost = [register for register in self.target.general_registers if register not in convention.kept]
        return (*lost, *self.target.call_scratch, *filter(None, [self.target.link]))

    def call(self, result: Variable, callee: Value | str, args: list[Value]) -> None:
        out, signature = self.out, self.signature_of(callee, args)
        convention = self.target.convention(signature, self.layout)
        self.outgoing.size = max(self.outgoing.size, convention.stack_size)
        to, registers = self.set_up(callee, args, signature, convention, self.outgoing)
        ins = out.call(to, False)
        ins.is_call, ins.clobbers = True, self.clobbers(convention)
        ins.uses += registers
        results = tuple(piece.register for piece in convention.result.pieces if piece.register)
        ins.defs = tuple(register for register in results if register in ins.clobbers)
        out.borrowed.update(ins.clobbers)
        result.type = signature.result
        if signature.result != void:
            start = len(out.code)
            self.receive(result, convention.result, self.outgoing)
            for copy in out.code[start:]:
                copy.optional = True
        # A bare register shows what the callee left in it, as in any assembler; all others keep their values.
        if signature.in_registers:
            results = tuple(register for register in registers if register in ins.clobbers)
            ins.defs = results
        for register in results:
            if register in self.bare_registers and register in self.stand_ins:
                out.copy(self.stand_ins[register], register).optional = True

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
        passed = {piece.register for passing in convention.params for piece in passing.pieces}
        for register, size in own.kept.items():
            if convention.kept.get(register, 0) < size or register in passed - self.read_only:
                raise Error(f"{self.function.name} must keep {register}, which this tail call would not; {instead}")
        to, registers = self.set_up(callee, args, signature, convention, self.incoming)
        if self.out.borrowed & self.read_only:
            raise Error(f"this tail call would change a const register; {instead}")
        if isinstance(to, Reg):  # the epilogue must leave it alone
            to.choices = tuple(r for r in to.choices if r not in own.kept and r is not self.target.link)
        ins = self.out.call(to, True)
        ins.flow = EXIT
        ins.uses += registers

    def returns_alike(self, theirs: Passing, ours: Passing) -> bool:
        if ours.type == void:
            return True
        a, b = self.layout.scalar(theirs.type), self.layout.scalar(ours.type)
        same = a == b or (a and b and a.kind == b.kind and a.size == b.size >= 4)
        return bool(same) and theirs.pieces == ours.pieces


def local_alias(name: str) -> str:
    return f".Llocal.{name}"
