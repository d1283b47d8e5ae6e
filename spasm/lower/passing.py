"""Moves one argument or result between a value and the registers and stack bytes that a `Passing` gives it.

Values are copied between virtual registers and the convention's own. The allocator then makes
most of those copies vanish, and orders none: a value that is still needed is simply not given a
register that is about to be filled.
"""

from __future__ import annotations

from typing import NamedTuple

from ..base.layout import BitField, Scalar
from ..ir.abi import Passing, Piece
from ..ir.code import Mem, Reg, Register, Slot
from ..lang.values import Value, Variable
from ..target.primitives import Src
from .operands import Part
from .units import unsigned, width


class Parcel(NamedTuple):
    """A piece that is read and ready to go. A `Mem` is the source of a copy to the stack."""

    piece: Piece
    value: Src | Mem
    align: int = 1


class Transfers(Part):
    def word_pieces(self, passing: Passing) -> list[Piece]:
        """A scalar's pieces, none of them larger than a word."""
        first, word = passing.pieces[0], self.out.word
        if first.size <= word:
            return list(passing.pieces)
        return [Piece(offset, word, None, first.stack + offset) for offset in (0, word)]

    def travels_as_float(self, passing: Passing, scalar: Scalar) -> bool:
        register = passing.pieces[0].register
        return scalar.kind == "float" and (register.bank != "int" if register else len(passing.pieces) == 1)

    def prepare(self, x: Value, passing: Passing, private: bool = False) -> list[Parcel]:
        """Read and convert a value. If `private`, nothing is left to be read from where the value is now."""
        if scalar := self.layout.scalar(passing.type):
            value = self.operands.read(x, scalar, mixing=True)
            if self.travels_as_float(passing, scalar):
                return [Parcel(passing.pieces[0], value)]
            return [*map(Parcel, self.word_pieces(passing), self.operands.words(value, scalar))]
        source, align = self.operands.aggregate(x, passing.type)
        if passing.indirect or (private and not all(piece.register for piece in passing.pieces)):
            copy = self.operands.temporary(passing.type)
            self.operands.copy_memory(copy, source, self.layout.size(passing.type), align)
            source = copy
        if passing.indirect:
            return self.prepare_pointer(source, passing)
        source = self.out.settled(source)
        return [self.prepare_piece(source.plus(piece.offset), piece, align) for piece in passing.pieces]

    def prepare_pointer(self, to: Mem, passing: Passing) -> list[Parcel]:
        return [Parcel(passing.pieces[0], self.out.new("lea", self.out.word, to))]

    def prepare_piece(self, source: Mem, piece: Piece, align: int) -> Parcel:
        align = min(align, piece.offset & -piece.offset or align)
        if piece.register is None:
            return Parcel(piece, source, align)
        scalar = Scalar(piece.register.bank, piece.size, piece.register.bank == "float")
        return Parcel(piece, self.operands.load_anywhere(source, scalar, align))

    def send(self, parcels: list[Parcel], stack: Slot) -> tuple[Register, ...]:
        """Put prepared pieces in place, and return the registers that hold them."""
        out = self.out
        for piece, value, align in parcels:
            if isinstance(value, Mem):
                self.operands.copy_memory(Mem(stack, piece.stack), value, piece.size, min(align, out.word))
            elif piece.register is None:
                whole = self.target.extends_by_sign and not (isinstance(value, Reg) and value.bank == "float")
                out.store(out.word if whole else max(piece.size, 4), Mem(stack, piece.stack), value)
        for piece, value, _ in parcels:
            if piece.register and value is not piece.register:
                assert not isinstance(value, Mem)
                out.borrowed.add(piece.register)
                if isinstance(value, Reg) and value.bank == "float":
                    out.to_register(piece.size, piece.register, value)
                else:
                    out.move(width(unsigned(piece.size)), piece.register, value)
        return tuple(piece.register for piece, _, _ in parcels if piece.register)

    def take(self, piece: Piece, scalar: Scalar, stack: Slot) -> Reg:
        """A piece in a register of its own."""
        out, d = self.out, self.operands.temp(scalar)
        if piece.register and piece.register.bank != "int":
            out.from_register(scalar.size, d, piece.register)
        elif piece.register:
            out.copy(d, piece.register).optional = True
        else:
            with out.optionally():
                out.load(width(scalar), d, Mem(stack, piece.stack), scalar)
        return d

    def receive_scalar(self, d: Variable, passing: Passing, stack: Slot) -> None:
        scalar = self.operands.scalar(d)
        if self.travels_as_float(passing, scalar):
            value, exact = self.take(passing.pieces[0], scalar, stack), True
        else:
            each = unsigned(min(scalar.size, self.out.word)) if scalar.kind == "float" or scalar.size > 4 else scalar
            words = [self.take(piece, each, stack) for piece in self.word_pieces(passing)]
            exact = passing.extended is not None or passing.pieces[0].register is None
            with self.out.optionally():
                value = self.operands.from_words(words, scalar)
        with self.out.optionally():
            self.operands.write(d, value, scalar, exact)

    def receive_aggregate(self, passing: Passing, stack: Slot) -> Mem:
        """Where a struct is, once any pieces that came in registers are stored."""
        first = passing.pieces[0] if passing.pieces else None
        if first and passing.indirect:
            return Mem(self.take(first, self.word, stack))
        if first and first.register is None:
            return Mem(stack, first.stack)
        scalars = {
            piece: Scalar("float", piece.size, True) if piece.register.bank == "float" else self.word
            for piece in passing.pieces
            if piece.register
        }
        values = {piece: self.take(piece, scalar, stack) for piece, scalar in scalars.items()}
        home, align = self.operands.temporary(passing.type), max(self.layout.align(passing.type), self.out.word)
        for piece in passing.pieces:
            to, fit = home.plus(piece.offset), piece.offset & -piece.offset or align
            if piece not in values:
                self.operands.copy_memory(to, Mem(stack, piece.stack), piece.size, self.out.word)
            elif scalars[piece].kind == "float":
                self.operands.store_anywhere(to, values[piece], scalars[piece], fit)
            else:
                roomy = piece.offset % self.out.word == 0 and piece.offset == max(p.offset for p in passing.pieces)
                size = self.out.word if roomy else piece.size
                self.operands.store_bits(to, BitField(0, 8 * size, size), fit, self.out.word, values[piece])
        return home
