"""The calling convention of the RISC-V psABI.

A value that flattens to one float, two floats, or a float and an integer has a register for each,
if they are free. Anything else travels as words: one or two of them, or a pointer to a copy.
"""

from __future__ import annotations

from spasm.base.layout import Layout, Scalar
from spasm.base.numbers import round_up
from spasm.base.types import Array, Pointer, Record, Signature, Type, bare, f32, f64, void
from spasm.ir.abi import Arguments, Convention, Passing, Piece, VarArgs
from spasm.ir.code import Register

from .registers import Registers

STACK_ALIGN = 16


def convention(
    signature: Signature, layout: Layout, file: Registers, float_size: int, kept: dict[Register, int]
) -> Convention:
    """`float_size` is that of the widest float that travels in a float register."""

    def fresh() -> Arguments:
        return Arguments(layout.model.word, int=file.series("a"), float=file.series("fa"))

    def named(kind: Type, free: Arguments) -> Passing:
        fields = flatten(kind, layout, float_size)
        banks = [bank for bank, _, _ in fields]
        if "float" in banks and all(banks.count(bank) <= len(free.free[bank]) for bank in banks):
            return Passing(kind, tuple(free.in_register(*field) for field in fields))
        return as_words(kind, layout, free, named=True)

    # A result travels as a first argument would, and the pointer to a large one is that argument.
    result = Passing(void, ()) if signature.result == void else named(signature.result, fresh())
    free, kinds = fresh(), [kind for _, kind in signature.params]
    if result.indirect:
        free.free["int"].pop(0)
    params = [named(kind, free) for kind in kinds[: signature.named]]
    varargs = None if signature.named is None else VarArgs({"int": tuple(free.free["int"])}, "words")
    params += [as_words(kind, layout, free, named=False) for kind in kinds[len(params) :]]
    return Convention(tuple(params), result, free.stack, kept, varargs)


def as_words(kind: Type, layout: Layout, free: Arguments, named: bool) -> Passing:
    """Pass a value by the psABI's integer convention."""
    word, size, scalar, registers = layout.model.word, layout.size(kind), layout.scalar(kind), free.free["int"]
    if size > 2 * word:
        return Passing(kind, (free.anywhere("int", 0, word),), indirect=True)
    # gcc heeds the alignment of a struct's typedef only for a named argument.
    align = min(scalar.size if scalar else layout.align(kind) if named else layout.own_align(kind), STACK_ALIGN)
    if not named and align > word and size and len(registers) % 2:
        registers.pop(0)  # a pair starts at an even register
    pieces: list[Piece] = []
    for offset in range(0, size, word):
        if not registers:
            pieces.append(free.on_stack(offset, size - offset, 1 if offset else align))
            break
        pieces.append(free.in_register("int", offset, min(word, size - offset)))
    narrow = scalar and scalar.kind != "float" and size < word
    return Passing(kind, tuple(pieces), Scalar("int", 4, True) if narrow else None, align=align)


def flatten(kind: Type, layout: Layout, float_size: int) -> list[tuple[str, int, int]]:
    """The bank, offset and size of each scalar in a value. Nothing, unless there are one or two that fit registers."""
    if not flattens(kind, layout) and not is_one_float(kind, layout):
        return []
    fields = []
    for leaf, offset, bits in layout.leaves(kind):
        scalar = layout.scalar(leaf)
        assert scalar
        bank, size = "float" if scalar.kind == "float" else "int", scalar.size
        if bits:  # its width counts, not its type; and beside a float it starts a byte
            offset, size = offset + bits.shift // 8, round_up(bits.width, 8) // 8
        fields.append((bank, offset, size))
        if len(fields) > 2 or size > (float_size if bank == "float" else layout.model.word):
            return []
    return fields


def is_one_float(kind: Type, layout: Layout) -> bool:
    """gcc takes a struct that one float fills for that float, whatever members of no size it also has."""
    resolved, size = layout.resolve(kind), layout.size(kind)
    if isinstance(resolved, Array):
        return resolved.length == 1 and is_one_float(resolved.of, layout)
    if isinstance(resolved, Record):
        fields = [of for _, of in resolved.fields]
        if resolved.kind == "union" or layout.own_align(kind) < size or any(map(_is_flexible, fields)):
            return False
        return any(layout.size(of) == size and is_one_float(of, layout) for of in fields)
    return resolved in (f32, f64)


def _is_flexible(kind: Type) -> bool:
    return isinstance(array := bare(kind), Array) and array.flexible


def flattens(kind: Type, layout: Layout) -> bool:
    """A union, an array of no size or a pointer anywhere in a value keeps all of it out of float registers."""
    kind = layout.resolve(kind)
    if isinstance(kind, Array):
        return layout.size(kind) > 0 and flattens(kind.of, layout)
    if isinstance(kind, Record):
        return kind.kind == "struct" and all(flattens(field, layout) for _, field in kind.fields)
    return not isinstance(kind, Pointer)
