"""The System V calling conventions. Where the documents leave room, this does as gcc does."""

from __future__ import annotations

from collections import Counter

from spasm.base.errors import Error
from spasm.base.layout import Layout
from spasm.base.types import Aligned, Array, Const, Record, Signature, Type, void
from spasm.ir.abi import Arguments, Convention, Passing, Piece, VarArgs
from spasm.ir.code import Register

from .registers import ST0, Registers

MEMORY = "memory"
RANKS = ["", "float", "int", MEMORY]  # where classes meet in an eightbyte, the later one wins


def classify(kind: Type, start: int, layout: Layout) -> dict[int, str]:
    """The class of each eightbyte that a value at `start` touches."""
    resolved, size = layout.resolve(kind), layout.size(kind)
    if scalar := layout.scalar(kind):
        return {start // 8: MEMORY if start % size else "float" if scalar.kind == "float" else "int"}
    if isinstance(resolved, Array):  # the first element speaks for all
        # One of no elements counts too, where it lies inside an eightbyte.
        words = range(start // 8, (start + size + 7) // 8)
        if not words or resolved.flexible:
            return {}
        too_large = start % 8 + layout.size(resolved.of) > 16
        first = [MEMORY] if too_large else [*classify(resolved.of, start, layout).values()]
        return {word: MEMORY if MEMORY in first else first[n % len(first)] for n, word in enumerate(words)}
    assert isinstance(resolved, Record)
    classes = dict.fromkeys(range(start // 8, (start + size + 7) // 8), "")
    for field in layout.shape(kind).fields:
        if field.bits is None:
            found = classify(field.type, start + field.offset, layout)
        else:
            own, width = 8 * field.offset + field.bits.shift, field.bits.width
            low = 8 * start + own
            # gcc takes some bit-fields for plain integers, which must then be aligned.
            plain = resolved.kind == "union" or (width in (16, 32, 64) and own % width == 0 and not resolved.packed)
            misplaced = plain and width > 8 and low % (1 << (width - 1).bit_length())
            found = dict.fromkeys(
                range(low // 64, (low + width + 63) // 64) if width else (), MEMORY if misplaced else "int"
            )
        for word, bank in found.items():
            classes[word] = max(classes[word], bank, key=RANKS.index)
    return classes


def _need_within_stack_alignment(kind: Type, align: int) -> None:
    if align > 16:
        raise Error(f"{kind} is more aligned than the stack, so it cannot be passed by value; pass a pointer")


def _holds_aligned_scalar(kind: Type, layout: Layout) -> bool:
    """On i386 only a scalar whose typedef has an alignment of 16 or more aligns the struct that holds it."""
    record = layout.resolve(kind)
    if not isinstance(record, Record) or not record.measured or layout.align(kind) < 16:
        return False
    for _, field in record.fields:
        while isinstance(field, Const | Array) or (isinstance(field, Aligned) and not field.by_typedef):
            field = field.of
        if isinstance(field, Aligned) and layout.scalar(field) and field.to >= 16:
            return True
        if _holds_aligned_scalar(field, layout):
            return True
    return False


def convention_64(signature: Signature, layout: Layout, registers: Registers, kept: dict[Register, int]) -> Convention:
    def in_registers(kind: Type, free: Arguments) -> tuple[Piece, ...] | None:
        size = layout.size(kind)
        classes = classify(kind, 0, layout) if size <= 16 else {0: MEMORY}
        needs = Counter(filter(None, classes.values()))
        if any(count > len(free.free.get(bank, ())) for bank, count in needs.items()):
            return None
        return tuple(free.in_register(bank, 8 * n, min(8, size - 8 * n)) for n, bank in classes.items() if bank)

    free, back = Arguments(8, int=registers.some("di si dx cx r8 r9"), float=registers.vectors[:8]), None
    pieces: tuple[Piece, ...] | None = ()
    if signature.result != void:
        pieces = in_registers(signature.result, Arguments(8, int=registers.some("ax dx"), float=registers.vectors[:2]))
    if pieces is None:
        pieces, back = (free.in_register("int", 0, 8),), registers.ints["ax"]
    result, params = Passing(signature.result, pieces, indirect=back is not None), []
    for _, kind in signature.params:
        align = 8 if layout.scalar(kind) else layout.own_align(kind)
        _need_within_stack_alignment(kind, align)
        pieces = in_registers(kind, free)
        params.append(
            Passing(kind, (free.on_stack(0, layout.size(kind), align),) if pieces is None else pieces, align=align)
        )
    plain = Convention(tuple(params), result, free.stack, kept, address_back=back)
    if signature.named is None:
        return plain
    # The caller of a variadic function says in al how many vector registers hold arguments.
    left = VarArgs({bank: tuple(rest) for bank, rest in free.free.items()}, "whole")
    return plain._replace(varargs=left, presets=((registers.ints["ax"], 8 - len(free.free["float"])),))


def convention_32(signature: Signature, layout: Layout, registers: Registers, kept: dict[Register, int]) -> Convention:
    free, scalar = Arguments(4), layout.scalar(signature.result)
    indirect = signature.result != void and scalar is None
    pieces: tuple[Piece, ...]
    if scalar is None:
        pieces = (free.on_stack(0, 4),) if indirect else ()
    elif scalar.kind == "float":
        pieces = (Piece(0, scalar.size, ST0),)
    else:
        halves = registers.some("ax dx" if scalar.size == 8 else "ax")
        pieces = tuple(Piece(4 * n, min(scalar.size, 4), register) for n, register in enumerate(halves))
    params = []
    for _, kind in signature.params:
        align = layout.own_align(kind) if _holds_aligned_scalar(kind, layout) else 1
        _need_within_stack_alignment(kind, align)
        params.append(Passing(kind, (free.on_stack(0, layout.size(kind), align),), align=align))
    return Convention(
        tuple(params),
        Passing(signature.result, pieces, indirect=indirect),
        free.stack,
        kept,
        varargs=None if signature.named is None else VarArgs({}, "words"),
        address_back=registers.ints["ax"] if indirect else None,
        popped=4 if indirect else 0,
    )
