"""The ground under lowering: integers of any width, and memory of any size and alignment."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ..base.errors import Error
from ..base.layout import BitField, Scalar
from ..base.numbers import wrap
from ..ir.code import Label, Mem, Reg
from ..target.primitives import Src, Test
from ..target.selector import Selector
from ..target.target import Target
from ..target.wide import Pair, Wide, halves

VECTORS = ("vector", "mask")
UNROLLED_COPY = 8  # the most loads that a copy makes without a loop


def width(scalar: Scalar) -> int:
    """The size that a type is computed at."""
    size = scalar.size
    return 4 if size <= 4 else 8 if size <= 8 else size


def literal(value: int, scalar: Scalar) -> int:
    """A number as the selector takes it."""
    return wrap(value, 8 * scalar.size, scalar.signed or scalar.size >= 4)


def unsigned(size: int) -> Scalar:
    return Scalar("int", size, False)


def chunks(size: int, most: int) -> Iterator[tuple[int, int]]:
    """Cut `size` bytes into accesses, as (offset, size)."""
    offset = 0
    while offset < size:
        step = min(most, 1 << (size - offset).bit_length() - 1)
        yield offset, step
        offset += step


class Units:
    def __init__(self, target: Target, out: Selector) -> None:
        self.out, self.target, self.wide = out, target, Wide(out)
        self.word = unsigned(out.word)

    def selector_for(self, size: int) -> Selector | Wide:
        """What computes with integers of this size."""
        return self.wide if size > self.out.word else self.out

    def new(self, op: str, size: int, *sources: object) -> Reg:
        return self.selector_for(size).new(op, size, *sources)

    def temp(self, scalar: Scalar) -> Reg:
        if scalar.kind in VECTORS:
            return self.out.vector_temp(scalar)
        if scalar.kind == "float":
            self.need_float(scalar.size)
            return self.out.temp(scalar.size, "float")
        return self.selector_for(scalar.size).temp(width(scalar))

    def need_float(self, size: int) -> None:
        if size not in self.target.float_sizes:
            raise Error(f"this needs hardware for f{8 * size}, which the CPU {self.target.cpu} lacks; see cpu=")

    def narrowed(self, test: Test) -> Test:
        """A test that the selector can make."""
        return self.wide.test(test) if test.size > self.out.word and test.cc[0] != "f" else test

    def jump_if(self, test: Test, label: Label) -> None:
        (self.out if test.cc[0] == "f" else self.selector_for(test.size)).branch(test, label)

    def grow_stack(self, size: int) -> None:
        if size:
            self.out.add(self.out.word, self.target.sp, self.target.sp, -size)
            self.out.code[-1].grows = size

    def low(self, a: Any) -> Any:
        """The low word of an integer."""
        return a.low if isinstance(a, Pair) else a

    def words(self, a: Src, scalar: Scalar) -> list[Src]:
        """A scalar's bits, in integer registers."""
        if scalar.kind == "float":
            assert isinstance(a, Reg)
            return [*self.out.float_to_bits(scalar.size, a)]
        return [*halves(a)] if scalar.size > self.out.word else [a]

    def from_words(self, words: list[Any], scalar: Scalar) -> Reg:
        if scalar.kind == "float":
            self.need_float(scalar.size)
            return self.out.new_float("float_from_bits", scalar.size, words)
        return Pair(self.out.reg(4, words[0]), words[1]) if len(words) > 1 else self.out.reg(width(scalar), words[0])

    def recast(self, a: Src, scalar: Scalar, to: Scalar) -> Reg:
        return self.from_words(self.words(a, scalar), to)

    def load(self, mem: Mem, scalar: Scalar) -> Reg:
        d = self.temp(scalar)
        (self.out if scalar.kind == "float" else self.selector_for(scalar.size)).load(width(scalar), d, mem, scalar)
        return d

    def store(self, mem: Mem, a: Src, scalar: Scalar) -> None:
        (self.out if scalar.kind == "float" else self.selector_for(scalar.size)).store(scalar.size, mem, a)

    def widest(self, align: int) -> int:
        """The largest access to memory that is known to have this alignment."""
        return self.out.word if "int" in self.target.unaligned else min(self.out.word, align)

    def load_bits(self, mem: Mem, field: BitField, align: int, size: int) -> Reg:
        """A field in the low bits of an integer of `size`. Above it come any bits that follow it in its bytes."""
        parts = []
        mem = self.out.settled(mem) if field.size > self.widest(align) or field.size == 3 else mem
        for offset, step in chunks(field.size, self.widest(align)):
            part, up = self.new("load", size, mem.plus(offset), unsigned(step)), 8 * offset - field.shift
            if up < field.width and up + 8 * step > 0:
                parts.append(self.new("shl" if up > 0 else "shr", size, part, abs(up)) if up else part)
        value = parts[0]
        for part in parts[1:]:
            value = self.new("or_", size, value, part)
        return value

    def store_bits(self, mem: Mem, field: BitField, align: int, size: int, a: Src) -> None:
        """Put the low bits of an integer of `size` in a field, and leave the bits around it as they are."""
        out, mem = self.out, self.out.settled(mem)
        for offset, step in chunks(field.size, self.widest(align)):
            start, end = max(field.shift, 8 * offset), min(field.shift + field.width, 8 * (offset + step))
            if start >= end:
                continue
            down = start - field.shift
            if isinstance(a, int):
                part: Src = literal(a >> down, unsigned(step))
            else:
                part = self.low(self.new("shr", size, a, down) if down else a)
            if end - start < 8 * step:
                old = out.new("load", max(step, 4), mem.plus(offset), unsigned(step))
                part = out.new("insert", max(step, 4), old, part, start - 8 * offset, end - start)
            out.store(step, mem.plus(offset), part)

    def copy_memory(self, to: Mem, source: Mem, size: int, align: int) -> None:
        out, step = self.out, self.widest(align)
        if size > UNROLLED_COPY * step:
            at, into, again = out.new("lea", out.word, source), out.new("lea", out.word, to), Label("copy")
            end = out.new("add", out.word, at, size - size % step)
            out.label(again)
            self.copy_memory(Mem(into), Mem(at), step, align)
            for pointer in (at, into):
                out.add(out.word, pointer, pointer, step)
            out.branch(Test("ne", out.word, at, end), again)
            to, source, size = Mem(into), Mem(at), size % step
        to, source = out.settled(to), out.settled(source)
        for offset, part in chunks(size, step):
            out.store(part, to.plus(offset), self.load(source.plus(offset), unsigned(part)))
