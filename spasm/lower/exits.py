"""Every way out of a function: `ret`, `tail`, and native returns and jumps, conditional or not.

The epilogue goes just before each. So what the way out passes on must get through the epilogue, and nothing that it
reads or writes may be a register that the epilogue restores.
"""

from __future__ import annotations

from ..base.errors import Error
from ..base.types import Signature, is_const
from ..ir.abi import Convention
from ..ir.code import EXIT, EXITS, MAY_EXIT, NEXT, STOP, Global, Ins, Reg, Register, parts_of
from .operands import Operands, Part


class Exits(Part):
    def __init__(self, operands: Operands, convention: Convention) -> None:
        super().__init__(operands)
        self.convention, link = convention, self.target.link
        # How many bytes of each register must be as the caller left them. A naked function sees to that itself.
        self.kept = {} if self.function.naked else {**({link: self.target.word} if link else {}), **convention.kept}

    def passed_on(self, native: bool, callee: str | None = None) -> tuple[Register, ...]:
        """The registers that the code after a way out may read, besides its own arguments or results."""
        function = self.function
        passed = set()
        if function.signature.in_registers:  # the caller may look at any of them
            passed = {
                piece.register for passing in self.convention.params for piece in passing.pieces if piece.register
            }
        if native or function.naked:
            symbol = self.operands.symbols.get(callee or "")
            to_c = not native and symbol and symbol.section and not symbol.naked
            passed |= function.registers & self.convention.kept.keys() if to_c else function.registers
        passed = {r for r in passed if r in self.operands.read_only or self.kept.keys().isdisjoint(r.parts)}
        return tuple(sorted(passed, key=lambda register: (register.number, register.size)))

    def jump(self, to: Global | Reg, arguments: tuple[Register, ...], native: bool = False) -> Ins:
        """Leave for another function."""
        passed = arguments + self.passed_on(native, to.name if isinstance(to, Global) else None)
        ins = self.out.tail(to, parts_of([*passed, *self.convention.kept]))
        ins.flow, ins.uses = EXIT, ins.uses + arguments
        return ins

    def tail(self, to: Global | Reg, arguments: tuple[Register, ...]) -> None:
        self.jump(to, arguments)
        symbol = self.operands.symbols.get(to.name) if isinstance(to, Global) else None
        if symbol and symbol.binding == "weak" and not symbol.section:  # if it is missing, a linker may drop the jump
            self.out.ret().flow = STOP

    def with_popping_returns_split(self, code: list[Ins]) -> list[Ins]:
        """A return must pop what the script pushed before the epilogue does, so it becomes a pop and a return."""
        link, result = self.target.link, []
        framed = any(ins.is_call or ins.frame or not self.kept.keys().isdisjoint(ins.defs) for ins in code)
        for ins in code:
            result.append(ins)
            pops = ins.native and ins.flow == EXIT and (ins.grows or 0) < 0 and not ins.labels
            if link and framed and pops and (text := self.target.native.popping_link(ins.text)):
                ins.text, ins.flow, ins.defs = text, NEXT, (*ins.defs, link)
                result.append(Ins(self.out.return_text, (), (), ins.where, flow=EXIT, native=True))
        return result

    def settle(self, code: list[Ins]) -> None:
        for ins in code:
            if ins.flow in EXITS:
                self.leave(ins, code)
        if self.function.naked and code[-1].flow == STOP:  # it falls into whatever follows it
            code[-1].uses += self.passed_on(False)

    def leave(self, ins: Ins, code: list[Ins]) -> None:
        callee = str(ins.ref.to) if ins.ref else None
        tests_first = ins.flow == MAY_EXIT and callee  # its own operands are read before any epilogue
        if ins.native and callee:
            self.check_arguments(ins, callee, code)
        if self.kept and not tests_first:
            self.clear_of_epilogue(ins, code)
        ins.uses += self.passed_on(ins.native, callee)
        if ins.flow == MAY_EXIT and not callee:
            ins.bars_epilogue = "a conditional way out would skip the epilogue; branch around an unconditional one"
        if tests_first and ins.ref:
            with self.out.aside(ins.where):
                jump = ins.when_taken = self.jump(Global(str(callee), True), self.passed_on(True), native=True)
            assert jump.ref
            jump.ref = jump.ref._replace(addend=ins.ref.addend)

    def check_arguments(self, ins: Ins, callee: str, code: list[Ins]) -> None:
        """Those of a `regs=` function must get through the epilogue, and through a far jump's own register."""
        kind = self.operands.symbols[callee].type
        if not (isinstance(kind, Signature) and kind.in_registers):
            return
        for name, param in kind.params:
            register = self.target.registers[name].register
            if register in ins.defs:
                raise Error(f"this overwrites {name}, which carries an argument of {callee}; use B.tail", ins.where)
            if register in self.kept and (not is_const(param) or register in self.changed(code)):
                raise Error(f"{self.function.name} must keep {name}, so it cannot pass that to {callee}", ins.where)

    def clear_of_epilogue(self, ins: Ins, code: list[Ins]) -> None:
        if ins.frame:
            raise Error("the frame is gone before this reads it; B.mv the address to a variable first", ins.where)
        for reg in ins.uses:
            if reg.virtual and not self.kept.keys().isdisjoint(reg.choices):
                reg.choices = tuple(register for register in reg.choices if register not in self.kept)
        if ins.native:
            self.check_operands(ins, code)
            ins.uses = tuple(reg for reg in ins.uses if reg is not self.target.link)

    def check_operands(self, ins: Ins, code: list[Ins]) -> None:
        def kept_among(regs: tuple[Reg, ...]) -> set[Register]:
            return parts_of(reg for reg in regs if isinstance(reg, Register)) & self.kept.keys()

        if written := kept_among(ins.defs):
            name = min(register.name for register in written)
            raise Error(f"this leaves with {name} changed, which {self.function.name} must keep", ins.where)
        if changed := (kept_among(ins.uses) - {self.target.link}) & self.changed(code):
            name = min(register.name for register in changed)
            raise Error(f"the epilogue restores {name} before this reads it; use another register", ins.where)

    def changed(self, code: list[Ins]) -> set[Reg]:
        """The registers that the script, or a native call, may leave changed."""
        written = (ins.defs + ins.clobbers if ins.native else ins.defs for ins in code if not ins.optional)
        return {reg for regs in written for reg in regs if reg not in self.operands.read_only}
