"""Encodes a function, and gives each branch its shortest form.

Every branch starts at its shortest, and those that do not reach grow until none has to. A
conditional branch that outgrows its own forms becomes the opposite branch over a jump.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import cache, partial
from itertools import accumulate
from typing import NamedTuple

from ..base.errors import Error, placed
from ..base.numbers import round_up
from ..ir.code import BRANCH, JUMP, LABEL, MAY_EXIT, REF, Ins, Label, OutOfReach, Ref, Register, label_at
from ..ir.relocation import Form, Site
from ..ir.sections import ALIGN, Fixup, Line
from ..target.rehearsal import Job
from ..target.target import Target
from .align import hot_runs, pad

MISALIGNED = (
    "an aligned block has this instruction's address, but other instructions must come between its start and this; "
    "put the operands in registers before the block"
)


class Assembled(NamedTuple):
    """A function's bytes, with offsets from its own start."""

    code: bytearray
    fixups: list[Fixup]
    lines: list[Line]
    anchors: dict[str, int]  # labels that relocations name
    names: dict[Label, str]
    align: int = 1  # what its loops need of its start


@cache
def _encodings(target: Target) -> dict[str, bytes]:
    """Of the selector's own instructions so far. Most recur, and a target takes some time over each."""
    return {}


class Assembler:
    def __init__(self, code: list[Ins], target: Target, scratch: Register | None, numbers: Iterator[int]) -> None:
        self.code, self.target, self.scratch, self.numbers = code, target, scratch, numbers
        self.forms: dict[Ins, Sequence[Form]] = {}  # of each branch: the one in use, then the longer ones
        self.encoded: dict[Ins, bytes] = {}
        self.names: dict[Label, str] = {}
        self.aligned = {ins for ins in code if ins.flow == LABEL and ins.labels[0].align > 1}

    def run(self, may_pad: bool = False) -> Assembled:
        plain = [ins for ins in self.code if ins.text and REF not in ins.text and not ins.native]
        self.encoded = dict(zip(plain, self.encode(plain), strict=True))
        try:
            for ins in self.code:
                if ins not in self.encoded:
                    self.add(ins)
        except Error as error:
            raise placed(error, ins.where) from None
        while self.grow():
            pass
        align = self.align_loops() if may_pad and self.target.fetch_block else 1
        if self.aligned:
            align = self.add_padding()
        return self.emit()._replace(align=align)

    def jobs(self) -> Iterator[Job]:
        """For a rehearsal: each instruction by itself."""
        twin = Assembler(self.code, self.target, self.scratch, self.numbers)
        for ins in self.code:
            if ins.text:
                yield partial(twin.add, ins) if ins.native or REF in ins.text else partial(twin.encode, [ins])

    def align_loops(self) -> int:
        """Pad before short loops, and return the alignment that the function then needs."""
        block = self.target.fetch_block
        if any(ins.native and not ins.ref for ins in self.forms):  # it may have no longer form to grow into
            return 1
        for _ in range(2):  # a branch that grows over the padding moves the loops again
            runs = hot_runs(self.code, self.offsets(), block) if self.forms else {}
            if not runs:
                return 1
            self.code = pad(self.code, runs, block, self.target.nops)
            nops = [ins for ins in self.code if ins not in self.encoded]
            if not nops:
                break
            self.encoded.update(zip(nops, self.encode(nops), strict=True))
            while self.grow():
                pass
        return block

    def add_padding(self) -> int:
        """Before each label that the script aligns. Returns the alignment that the function then needs."""
        code, offsets = [], self.offsets()
        for ins, start, end in zip(self.code, offsets, offsets[1:], strict=False):
            if ins in self.aligned:
                code.append(Ins(f"{ALIGN} {ins.labels[0].align}", (), (), ins.where))
                self.encoded[code[-1]] = self.target.padding(end - start)
            code.append(ins)
        self.code = code
        return max(ins.labels[0].align for ins in self.aligned)

    def encode(self, code: list[Ins]) -> list[bytes]:
        known = _encodings(self.target)
        try:
            new = [*{ins.text: None for ins in code if ins.text not in known}]
            known.update(zip(new, self.target.encode(new), strict=True))
            return [known[ins.text] for ins in code]
        except Error as error:
            if len(code) == 1:
                raise placed(error, code[0].where) from None
            return [self.encode([ins])[0] for ins in code]

    def use(self, ins: Ins, forms: Sequence[Form]) -> None:
        self.forms[ins], self.encoded[ins] = forms, forms[0].code

    def add(self, ins: Ins) -> None:
        if ins.flow == LABEL:
            self.encoded[ins] = b""
        elif REF not in ins.text and not ins.ref:
            self.encoded[ins] = ins.code or self.target.native.encode(ins.text)
        elif ins.native and REF in ins.text and (forms := self.target.native.forms(ins.text)):
            self.use(ins, forms)
        elif ins.ref:
            refer = self.target.native_reference if ins.native else self.target.reference
            self.use(ins, [refer(ins.text, ins.ref.relocation)])
        else:
            branch = self.target.native_branch_forms if ins.native else self.target.branch_forms
            self.use(ins, branch(ins.text, self.scratch))

    def offsets(self) -> list[int]:
        """Of each instruction, and of the end. An aligned label takes up the room that it needs before it."""
        offsets = [0, *accumulate([len(self.encoded[ins]) for ins in self.code])]
        if self.aligned:
            for at, ins in enumerate(self.code):
                end = offsets[at] + len(self.encoded[ins])
                offsets[at + 1] = round_up(end, ins.labels[0].align) if ins in self.aligned else end
        for ins, offset in zip(self.code, offsets[1:], strict=True):
            if ins.flow == LABEL:
                ins.labels[0].offset = offset
        return offsets

    def distance(self, ins: Ins, offset: int, form: Form) -> int:
        return form.relocation.formula(Site((ins.takes or ins.labels[0]).offset, form.bias, offset + form.at))

    def grow(self) -> bool:
        """Lengthen the branches that do not reach, and say whether there were any."""
        if not self.forms:
            return False
        code, grown = [], False
        for ins, offset in zip(self.code, self.offsets(), strict=False):
            code.append(ins)
            forms = self.forms.get(ins)
            if forms and not ins.ref and not forms[0].relocation.field.holds(self.distance(ins, offset, forms[0])):
                grown = True
                if len(forms) > 1:
                    self.use(ins, forms[1:])
                elif ins.flow == BRANCH and ins.opposite:
                    code += self.branch_over_jump(ins)
                elif self.scratch is None and self.target.scratch:
                    raise OutOfReach
                else:
                    raise Error("this instruction cannot reach so far", ins.where)
        self.code = code
        return grown

    def branch_over_jump(self, branch: Ins) -> list[Ins]:
        jump, over = Ins(self.target.selector.jump_text, (), (), branch.where), label_at(Label("near"), branch.where)
        jump.flow, jump.labels = JUMP, branch.labels
        branch.text, branch.opposite, branch.labels = branch.opposite, "", over.labels
        for ins in (branch, jump, over):
            self.add(ins)
        return [jump, over]

    def name(self, label: Label) -> str:
        if label.symbol:
            return label.symbol
        if label not in self.names:
            self.names[label] = f".L{re.sub(r'[^A-Za-z_]', '', label.name)[:20]}{next(self.numbers)}"
        return self.names[label]

    def emit(self) -> Assembled:
        result = Assembled(bytearray(b"".join([self.encoded[ins] for ins in self.code])), [], [], {}, self.names)
        for ins, offset in zip(self.code, self.offsets(), strict=False):
            text, template = ins.text, ""
            anchor = ins.anchor
            while anchor:  # several blocks may start with one instruction
                if offset % anchor.align:
                    raise Error(MISALIGNED, ins.where)
                result.anchors[self.name(anchor)] = offset
                result.lines.append(Line(offset, 0, f"{self.name(anchor)}:", ins.where))
                anchor = anchor.same_as
            if ins.flow == LABEL:
                text = f"{self.name(ins.labels[0])}:"
                if ins.labels[0].symbol:
                    result.anchors[ins.labels[0].symbol] = offset
            elif ins in self.forms:
                form = self.forms[ins][0]
                if ins.ref:
                    operand = self.refer(ins.ref, form, offset, result.fixups)
                else:
                    form.relocation.field.write(result.code, offset + form.at, self.distance(ins, offset, form))
                    operand = self.name(ins.takes or ins.labels[0])
                template = (form.text or text).replace(REF, operand)
                text = template.replace(REF, result.fixups[-1].symbol) if ins.ref else template
            result.lines.append(
                Line(
                    offset,
                    len(self.encoded[ins]),
                    text,
                    ins.where,
                    template,
                    ins.flow in (BRANCH, MAY_EXIT) and not ins.takes,
                    ins.frame_after,
                )
            )
        if self.target.elf.implicit_addends:  # so that a listing has the file's bytes
            for fixup in result.fixups:
                fixup.relocation.field.write(result.code, fixup.offset, fixup.addend)
        return result

    def refer(self, ref: Ref, form: Form, offset: int, fixups: list[Fixup]) -> str:
        """Add an instruction's relocations, and return its operand, with `REF` for the symbol's name."""
        symbol = self.name(ref.to) if isinstance(ref.to, Label) else ref.to
        for relocation, at, bias in ((form.relocation, form.at, form.bias), *form.more):
            fixups.append(Fixup(offset + at, relocation, symbol, ref.addend + bias))
        spelling, addend = form.relocation.spelling, f"{ref.addend:+}" if ref.addend else ""
        return spelling.format(REF) + addend if spelling.startswith("{}") else spelling.format(REF + addend)
