"""Instructions for Thumb-2, where they differ from A32's. They are written wide here, and `shorten` narrows them."""

from __future__ import annotations

import re
from typing import Any

from spasm.ir.code import JUMP, REF, SLOT, Global, Ins, Label, Ref, Reg
from spasm.target.primitives import NEAR_OFFSET, Src

from ..a32.immediates import MASK
from ..a32.registers import LR, SP
from ..a32.select import A32Selector
from ..common.conditions import opposite
from ..common.fusions import FUSABLE_PREFIXES
from . import immediates, relocations

# The instructions in which Thumb allows sp as data.
TAKES_SP = r"mov [^,;]+, [^#;]+$|(add|sub)w? [^,]+, sp, (?!sp)[^,]+$|cmp sp, #|(ldr|str) "
# sp, other than as the base of an address or of a slot.
SP_AS_DATA = rf"(?<!\[)\bsp\b(?!, {SLOT}$)"


class ThumbSelector(A32Selector):
    fusable_prefixes = FUSABLE_PREFIXES  # on a Cortex-M, vmla is slower than its two parts
    operand = staticmethod(immediates.operand)
    offsets = immediates.OFFSETS

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        # lr costs a save as r4 does, and the short encodings cannot name it.
        order = sorted(self.choices["int"], key=lambda r: (r in self.kept or r is LR, r.number > 7))
        self.choices["int"] = tuple(order)

    def scales(self, name: str) -> tuple[int, ...]:
        return () if name[0] == "v" or name in ("ldrd", "strd") else (1, 2, 4, 8)

    def conditional(self, name: str, code: str, operands: str, suffix: str = "") -> str:
        return f"it {code}; {super().conditional(name, code, operands, suffix)}"

    def set_on(self, d: Reg, code: str) -> None:
        self.emit(f"ite {code}; mov{code} {d}, #1; mov{opposite(code)} {d}, #0", d)

    def flexible(self, d: Reg | None, name: str, *sources: Src, twin: tuple[str, int] | None = None) -> None:
        *first, last = sources
        if isinstance(last, int) and name == "orr":
            twin = "orn", ~last
        if isinstance(last, int) and name in ("adds", "subs") and 0 < -last & MASK < 256:  # the flags are the same
            name, last = "subs" if name == "adds" else "adds", -last & MASK
        if isinstance(last, int) and name in ("add", "sub"):
            if last < 0 and twin and twin[1] in immediates.IMM12:
                name, last = twin
            if last in immediates.IMM12 and not self.operand(last):
                self.instruction(d, f"{name}w", *first, last=f"#{last}")
                return
        super().flexible(d, name, *first, last, twin=twin)

    def constant(self, size: int, d: Reg, value: int) -> None:
        if d is SP:  # an interrupt must not find half of an address there
            self.copy(d, self.reg(size, value))
        else:
            super().constant(size, d, value)

    def symbol_address(self, d: Reg, symbol: Global, offset: int) -> None:
        """Absolute, since firmware has no loader, and its RAM stays put if its code is copied."""
        if offset in NEAR_OFFSET:
            self.emit(relocations.absolute_address(f"{d}"), d).ref = Ref(relocations.MOVW, symbol.name, offset)
        else:
            start = self.temp(4)
            self.symbol_address(start, symbol, 0)
            self.add(4, d, start, offset)

    def jump_to(self, address: Reg, labels: tuple[Label, ...]) -> None:
        self.leave(JUMP, f"mov pc, {address}", labels, address)  # unlike bx, it ignores the low bit

    def call(self, callee: Global | Reg, tail: bool) -> Ins:
        if isinstance(callee, Reg):
            return super().call(callee, tail)
        ins = self.emit(f"{'b.w' if tail else 'bl'} {REF}")
        ins.ref = Ref(relocations.JUMP if tail else relocations.CALL, callee.name)
        return ins

    def before_allocation(self, code: list[Ins]) -> list[Ins]:
        """Give the stack pointer a temporary in its place, in each instruction that cannot name it."""
        with self.aside(self.where) as result:
            for ins in super().before_allocation(code):
                if ins.native or SP not in ins.defs + ins.uses or not _misuses_sp(ins.text):
                    result.append(ins)
                    continue
                self.where, temp, writes = ins.where, self.temp(4), SP in ins.defs
                if SP in ins.uses:
                    self.copy(temp, SP)
                    ins.uses += (temp,)
                ins.text = re.sub(SP_AS_DATA, f"{temp}", ins.text)
                ins.defs = tuple(temp if reg is SP else reg for reg in ins.defs)
                result.append(ins)
                if writes:
                    self.copy(SP, temp)
        return result


def _misuses_sp(text: str) -> bool:
    as_index = re.search(r"\[[^\]]*, sp\b", text)
    return bool(as_index or (re.search(SP_AS_DATA, text) and not re.match(TAKES_SP, text)))
