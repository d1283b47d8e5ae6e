"""Native instructions. `target.native` explains how their reads and writes are found."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable
from functools import cache, cached_property
from typing import NamedTuple

from ..base.errors import Error, placed, suggest
from ..base.types import Pointer, Primitive, Signature, Type, Vector, bare, is_const, usize
from ..ir.code import BRANCH, EXIT, JUMP, MAY_EXIT, NEXT, REF, STOP, Ins, Label, Reg, Register, View, parts_of
from ..lang.data import decays
from ..lang.native import Hole
from ..lang.values import Address, Place, Variable
from ..target.facts import UNKNOWN
from ..target.native import (
    Argument,
    AtSymbol,
    Effects,
    InMemory,
    InRegister,
    Spelling,
    Statement,
    cut_short,
    statements,
)
from ..target.target import Target
from .bundles import Member, bundled
from .calls import add_call_effects, registers_of, results_of
from .named import NamedRegisters
from .native_flow import NativeFlow
from .operands import Operands, Part
from .templates import StatementKey, Template, key_of

FLOWS = {"branch": BRANCH, "jump": JUMP, "table": JUMP, "return": EXIT, "may return": MAY_EXIT, "stop": STOP}
UNDECLARED = (
    "there is no function or data named {!r}; declare one that is defined elsewhere with B.extern(name, T), "
    "and give a block or a variable as an operand, as B.label(name) or $name{}"
)
MIN_CHOICES = 8  # a variable that would have fewer registers to choose from is copied to a stand-in instead


class Usage(NamedTuple):
    """`Effects`, in terms of an instruction's own registers."""

    reads: list[Reg]
    writes: dict[Reg, int]
    effects: Effects
    mentioned: frozenset[View]  # the machine registers that its text names


class Natives(Part):
    def __init__(self, operands: Operands, named: NamedRegisters) -> None:
        super().__init__(operands)
        self.named, self.flow = named, NativeFlow(operands)
        self.templates = _templates(self.target)
        self.plain_variables: dict[Hole, InRegister] = {}  # the operands so far that have no machine register
        self.bundles: list[list[Member]] = []
        self.awaited = 0  # how many instructions the last bundle still lacks
        self.last: tuple[int, Ins | None] = 0, None  # where the code of the latest starts, and the instruction itself

    @cached_property
    def own_labels(self) -> set[Label]:
        return {operands[0] for name, operands, _ in self.function.ops if name == "label"}

    def completed(self, code: list[Ins]) -> list[Ins]:
        """The function's code, with what could be settled only once all of it was lowered."""
        return self.flow.settle(bundled(code, self.bundles))

    def native(self, mnemonic: str, parts: list[str | Hole], listed: bool, clobbers: tuple[Register, ...]) -> None:
        out, start = self.out, len(self.out.code)
        arguments = self.arguments(mnemonic, parts)
        key = key_of(mnemonic, arguments, listed, self.target.native)
        template = self.templates.get(key.shape) if key else None
        if key and template:
            out.code.append(ins := template.filled(key, out.where))
            effects, written = template.effects, ins.defs
            for view in template.mentioned:
                self.function.name_register(view)
        else:
            try:
                ins, effects, written = self.spelled(Statement(mnemonic, arguments, listed), key)
            except Error:
                self.check_target(mnemonic, parts)
                raise
        ins.defs, ins.early_clobber, ins.native = ins.defs + clobbers, effects.early_clobber, True
        ins.facts, ins.partly_kept = effects.facts, effects.partly_kept
        if not template or template.fixed or clobbers or effects.flow != "next":  # as any that names a block
            if self.target.sp in ins.defs:
                ins.grows = effects.grows
            self.add_flow(ins, effects.flow, next((x for x in arguments if isinstance(x, Label)), None))
            if effects.flow in ("call", "system", "stop") and not ins.takes:
                self.flow.opaque.add(ins)
            for register, width in self.function.widths.items():  # a narrower write may leave the rest as it was
                if effects.writes.get(register, width) < width:
                    ins.uses += (register,)
            if ins.is_call:
                self.call(ins, self.callee(ins, parts, arguments), clobbers)
            self.note_named(ins, clobbers)
        self.check_results(parts, ins, effects, written)
        self.last = start, ins
        if len(out.code) > start + 1:
            for other in out.code[start:]:
                other.added = other is not ins
        if effects.reservation:
            self.flow.reservations[effects.reservation].append(ins)
        if self.awaited:
            at = out.code.index(ins, start)
            self.bundles[-1].append(Member(out.code[start:at], ins, out.code[at + 1 :]))
            self.awaited -= 1
        elif governed := self.target.native.governs(mnemonic):
            self.bundles.append([Member((), ins, ())])
            self.awaited = governed

    def spelled(self, statement: Statement, key: StatementKey | None) -> tuple[Ins, Effects, tuple[Reg, ...]]:
        """Emit a statement that has no template. Returns it, its effects, and the registers that it changes."""
        out, native, before = self.out, self.target.native, len(self.out.code)
        _check_text(statement, native.comment)
        spelling = native.spell(statement, out)
        stand_ins = self.meet_needs(spelling)
        reads, writes, effects, mentioned = self.usage(spelling)
        # What is written only in part keeps the rest, so it must hold its place; but it need not have had a value.
        sizes = {a.reg: a.scalar.size for a in statement.parts if isinstance(a, InRegister) and a.reg.virtual}
        sizes |= {temp: sizes.get(reg, reg.size) for temp, reg in stand_ins.items()}
        merges = tuple(reg for reg, size in writes.items() if size < sizes.get(reg, reg.size) and reg not in reads)
        for temp, reg in stand_ins.items():
            if temp in reads or temp in merges:
                out.copy(temp, reg).merges = (reg,) * (temp in merges)
        ins = out.emit(spelling.text, None, *reads, *merges)
        ins.defs, ins.merges = tuple(writes), merges
        ins.frame, ins.ref, ins.opposite = spelling.frame, spelling.ref, spelling.opposite
        for temp, reg in stand_ins.items():
            if temp in writes:
                out.copy(reg, temp)
        # A template gives one instruction, so it is not for a statement that took more, or that confined a variable.
        alone = spelling.reusable and len(out.code) == before + 1 and not stand_ins
        if key and alone and key == key_of(*statement, native):
            self.templates[key.shape] = Template(ins, key, effects, mentioned)
        return ins, effects, tuple(stand_ins.get(reg, reg) for reg in writes)

    def check_target(self, mnemonic: str, parts: list[str | Hole]) -> None:
        """Of a statement that was refused: the likely reason is a name to go to that nothing declares."""
        if parts and isinstance(last := parts[-1], str) and self.target.native.takes_target(mnemonic):
            name = last.rpartition(", ")[2]
            known = name in self.operands.symbols or name.upper() in self.target.registers
            if not known and re.fullmatch(r"[A-Za-z_][\w.]*", name):
                raise Error(UNDECLARED.format(name, suggest(name, self.operands.symbols))) from None

    def check_bundle(self, following: str) -> None:
        if self.awaited and following != "native":
            first = self.bundles[-1][0].ins
            raise placed(cut_short(first.text, self.awaited), first.where)

    def raw(self, code: bytes, reads: tuple[Register, ...], writes: tuple[Register, ...]) -> None:
        ins = self.out.emit(f".byte {', '.join(f'{byte:#04x}' for byte in code)}", None, *reads)
        ins.defs, ins.code, ins.native, ins.facts = writes, code, True, UNKNOWN
        ins.grows = None if self.target.sp in writes else 0
        self.flow.opaque.add(ins)
        self.note_named(ins, ())
        self.last = len(self.out.code) - 1, ins

    def arguments(self, mnemonic: str, parts: list[str | Hole]) -> list[str | Argument]:
        last = parts[-1] if parts else None
        if isinstance(last, str) and self.target.native.takes_target(mnemonic):
            before, comma, name = last.rpartition(", ")
            if name in self.operands.symbols:
                return [
                    *self.arguments(mnemonic, [*parts[:-1], before + comma]),
                    AtSymbol(self.operands.symbol(name), 0),
                ]
        known = self.plain_variables.get
        return [part if isinstance(part, str) else known(part) or self.argument(part) for part in parts if part]

    def argument(self, hole: Hole) -> Argument:
        x = hole.value
        if isinstance(x, Variable):
            return self.in_register(x, hole)
        if isinstance(x, (int, float)):
            return x
        if isinstance(x, Label):
            if x not in self.own_labels:
                raise Error("this block is in another function")
            return x
        if isinstance(x, Place) and not isinstance(x.type, Signature):
            if x.bits:
                raise Error("a bit-field is no operand for a native instruction; B.mv it to a variable")
            return InMemory(self.operands.memory(x), x.type, 0 if decays(x) else self.layout.size(x.type))
        place = x.place if isinstance(x, Address) else x
        if isinstance(place.base, str) and not place.terms:
            return AtSymbol(self.operands.symbol(place.base), place.offset)
        return InRegister(self.operands.register(x, self.word), self.word, None, hole.view, None)

    def in_register(self, x: Variable, hole: Hole) -> InRegister:
        scalar, kind = self.operands.scalar(x), x.type and bare(x.type)
        if scalar.kind == "int" and scalar.size > self.word.size:
            raise Error(f"{x} takes two registers on {self.target.name}; give an instruction its halves")
        reg = self.operands.named(x) if x.view else self.operands.variable(x)[0]
        self.operands.exact.add(reg)
        lane = self.layout.scalar(kind.of) if isinstance(kind, Vector) else None
        operand = InRegister(reg, scalar, lane, hole.view, x.name if x.function is None else None)
        if not x.view:
            self.plain_variables[hole] = operand
        return operand

    def meet_needs(self, spelling: Spelling) -> dict[Reg, Reg]:
        """Confine operands to the registers that the instruction can name. Returns the stand-ins that this took."""
        stand_ins = {}
        for reg, allowed in spelling.needs.items():
            if not reg.virtual or allowed == reg.choices:
                continue
            common = tuple(register for register in reg.choices if register in allowed)
            if common == reg.choices:
                continue
            if len(common) >= MIN_CHOICES:
                reg.choices = common
                continue
            temp = self.out.temp(reg.size, reg.bank)
            temp.choices, stand_ins[temp] = common or allowed, reg
            spelling.text, spelling.opposite = (reg.renamed(text, temp) for text in (spelling.text, spelling.opposite))
            spelling.regs = [temp if other is reg else other for other in spelling.regs]
        return stand_ins

    def usage(self, spelling: Spelling) -> Usage:
        regs = [reg for reg in dict.fromkeys(spelling.regs) if reg.virtual]
        views = self.target.registers
        words = self.target.native.mentions(spelling.text)
        mentioned = frozenset([views[word] for word in words if word in views])
        for view in mentioned:
            self.function.name_register(view)
        trials: list[tuple[dict[Reg, Register], Effects]] = []
        for homes in _trial_homes(tuple(reg.choices for reg in regs), mentioned):
            probes = dict(zip(regs, homes, strict=True))
            text = spelling.text.format_map({reg.key: probe.names for reg, probe in probes.items()})
            trials.append((probes, self.target.native.effects(text)))
        first = trials[0][1]
        reads: list[Reg] = [reg for reg in regs if all(_share(p[reg], e.reads) for p, e in trials)]
        writes = {
            reg: min(_written(p[reg], e) for p, e in trials)
            for reg in regs
            if all(_share(p[reg], e.writes) for p, e in trials)
        }
        # An operand whose value is ignored still needs a home.
        reads += [reg for reg in regs if reg not in reads and reg not in writes]
        # A register that every trial mentions is the instruction's own, unless it is an operand's only choice.
        pinned = parts_of(reg.choices[0] for reg in regs if len(reg.choices) == 1)
        # Groups may be so few that the trials have to share them.
        pinned |= parts_of(probe for probes, _ in trials for probe in probes.values() if len(probe.parts) > 1)

        def own(register: Register, found: str) -> bool:
            return pinned.isdisjoint(register.parts) and all(register in getattr(e, found) for _, e in trials)

        reads += [register for register in first.reads if own(register, "reads")]
        writes |= {register: size for register, size in first.writes.items() if own(register, "writes")}
        return Usage(reads, writes, first, mentioned)

    def add_flow(self, ins: Ins, flow: str, label: Label | None) -> None:
        ins.flow = FLOWS.get(flow, NEXT)
        if label and ins.flow != NEXT:
            ins.labels = (label,)
        elif label:
            ins.takes = label
            if flow == "call":
                self.flow.block_calls.append(ins)
        elif flow == "call":
            ins.is_call = True
        elif flow == "table":
            ins.flow = BRANCH if ins.facts.flags_read else JUMP
            self.flow.computed.append(ins)
        elif ins.flow in (BRANCH, JUMP) and REF in ins.text:
            ins.flow = EXIT if ins.flow == JUMP else MAY_EXIT
        elif ins.flow in (BRANCH, JUMP):
            self.flow.indirect.append(ins)

    def call(self, ins: Ins, callee: Type | None, clobbers: tuple[Register, ...]) -> None:
        """It is taken for a C call. Named registers keep their values across it, as across `B.call`.

        Where the callee has no signature to go by, any bare register may bring back a result.
        """
        out, operands, function = self.out, self.operands, self.function
        plain = self.target.convention(Signature(usize, ()), self.layout)
        add_call_effects(ins, plain, self.target, function)
        ins.grows, results = 0, {*ins.clobbers}
        if isinstance(callee, Signature):
            known = self.target.convention(callee, self.layout)
            function.calls_setjmp |= callee.returns_twice
            ins.grows, results = -known.popped, parts_of(results_of(callee, known) + registers_of(plain.result))
            ins.defs += tuple(register for register in results_of(callee, known) if register in plain.kept)
        else:
            self.flow.unknown_calls.append(ins)
        if function.naked:  # it has nowhere to keep them
            return
        operands.written = {*clobbers, *(results - operands.held_across_call()), *filter(None, [self.target.link])}
        lost = self.named.overlapping([*ins.clobbers, *(register for register, _ in ins.partly_kept)])
        needed = [register for register in lost if (out.where, register) in function.outliving]
        if spared := [register for register in needed if parts_of(operands.written).isdisjoint(register.parts)]:
            at = out.code.index(ins)
            following, out.code[at:] = out.code[at:], []
            with self.named.promising(spared), self.named.setting_aside(spared):
                out.code += following

    def callee(self, ins: Ins, parts: list[str | Hole], arguments: list[str | Argument]) -> Type | None:
        """The signature that a call's target is held to. A naked function is held to none but its `regs=`."""
        for x in arguments:
            if isinstance(x, AtSymbol):
                symbol = self.operands.symbols[x.symbol.name]
                in_registers = isinstance(symbol.type, Signature) and symbol.type.in_registers
                return symbol.type if in_registers or not symbol.naked else None
        self.flow.indirect_calls.append(ins)
        kinds = [bare(kind) for part in parts if type(part) is Hole and (kind := getattr(part.value, "type", None))]
        return bare(kinds[-1].to) if kinds and isinstance(kinds[-1], Pointer) else None

    def note_named(self, ins: Ins, clobbers: tuple[Register, ...]) -> None:
        named = self.function.registers
        for reg in ins.uses:
            if isinstance(reg, Register):
                named.add(reg)
        if clobbers:
            ins.uses += tuple(sorted(named.intersection(clobbers), key=lambda register: register.number))
        if constant := self.operands.read_only.intersection(ins.defs):
            raise Error(f"this writes {constant.pop()}, which is const in this function's regs=")

    def check_results(self, parts: list[str | Hole], ins: Ins, effects: Effects, written: tuple[Reg, ...]) -> None:
        done = []
        for part in parts:
            x = part.value if type(part) is Hole else None
            if type(x) is Variable:
                if (x.view.register if x.view else self.operands.regs[x][0]) in written and x not in done:
                    done.append(x)
                    self.after_write(x, ins.flow, any(type(p) is Hole and p.value is x and p.view for p in parts))
            elif effects.stores and type(x) is Place and x.const:
                raise Error("this memory is const, so it cannot be stored to")

    def after_write(self, variable: Variable, flow: int, by_view: bool) -> None:
        if type(variable.type) is not Primitive and variable.type and is_const(variable.type):
            raise Error(f"{variable} is const, so it cannot be written")
        if variable.view:
            self.operands.named(variable, writing=True)
            return
        reg, scalar = self.operands.regs[variable]
        fills_word = scalar.size == 4 and not (by_view or self.target.extends_by_sign)  # the CPU clears the upper half
        if reg.bank == "int" and scalar.size < self.word.size and not fills_word:
            if flow != NEXT:
                raise Error(f"an instruction that may jump can only write a whole word, which {variable} is not")
            with self.out.optionally():
                self.operands.extend_if_needed(reg, reg, scalar)


def _check_text(statement: Statement, comment: str) -> None:
    """A str operand is held to the rules of text, and no register's name may depend on what stands beside it."""
    text = statement.mnemonic + " " + "".join([x if isinstance(x, str) else "0" for x in statement.parts])
    if statements(text, comment) != [text.strip(" ")]:
        raise Error("an operand cannot hold a comment, a tab or a second line")
    marked = "".join([x if isinstance(x, str) else "0" if isinstance(x, int) else "\0" for x in statement.parts])
    if re.search(r"[\w.\0]\0|\0\w", marked):
        raise Error("an operand runs into the text beside it; for a view, write ${name:view}")


@cache
def _templates(target: Target) -> dict[Hashable, Template]:
    return {}


@cache
def _trial_homes(choices: tuple[tuple[Register, ...], ...], mentioned: frozenset[View]) -> list[list[Register]]:
    """Two ways to give each operand one of its choices, with as little in common as can be."""
    trials = []
    earlier: set[Register] = set()
    for _ in range(2 if choices else 1):
        homes, taken = {}, parts_of(view.register for view in mentioned)
        for at in sorted(range(len(choices)), key=lambda at: len(choices[at])):
            free = [register for register in reversed(choices[at]) if taken.isdisjoint(register.parts)]
            if not free:
                raise Error("this instruction needs more registers than there are")
            homes[at] = ([register for register in free if earlier.isdisjoint(register.parts)] or free)[0]
            taken.update(homes[at].parts)
        earlier = parts_of(homes.values())
        trials.append([homes[at] for at in range(len(choices))])
    return trials


def _share(register: Register, others: Iterable[Register]) -> bool:
    return not parts_of(others).isdisjoint(register.parts)


def _written(register: Register, effects: Effects) -> int:
    """How many low bytes of a register are surely written."""
    covering = [size for other, size in effects.writes.items() if other.parts[0] is register.parts[0]]
    return max(covering, default=0)
