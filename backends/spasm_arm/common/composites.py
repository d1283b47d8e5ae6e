"""What both procedure call standards ask of a type: is it a homogeneous aggregate of floats, and how is it aligned?"""

from __future__ import annotations

from spasm.base.errors import Error
from spasm.base.layout import Layout, explicit_alignment
from spasm.base.types import Array, Record, Type, bit_width

MAX_MEMBERS = 4  # of a homogeneous aggregate


def homogeneous_floats(kind: Type, layout: Layout) -> list[int]:
    """The size of each float in a float or a homogeneous aggregate, and nothing for any other type."""
    return _floats(kind, layout) or []


def _floats(kind: Type, layout: Layout) -> list[int] | None:
    """An empty struct has no floats, and leaves an aggregate homogeneous. None is for what does not."""
    resolved = layout.resolve(kind)
    if scalar := layout.scalar(resolved):
        return [scalar.size] if scalar.kind == "float" else None
    if isinstance(resolved, Array):
        each = _floats(resolved.of, layout)
        if each is None or not resolved.length:
            return None
        floats = each * min(resolved.length, MAX_MEMBERS + 1)
    elif isinstance(resolved, Record):
        union = resolved.kind == "union"
        found = [_floats(of, layout) for _, of in resolved.fields if union or bit_width(of) != 0]
        members = [member for member in found if member is not None]
        floats = [size for member in members for size in member]
        if None in found or len(set(floats)) > 1:
            return None
        floats = max(members, key=len, default=[]) if union else floats
    else:
        return None
    return floats if len(floats) <= MAX_MEMBERS and sum(floats) == layout.size(kind) else None  # no padding


def natural_alignment(kind: Type, layout: Layout) -> int:
    """The alignment of a type's most aligned member: an attribute on the type as a whole does not count."""
    record = layout.resolve(kind)
    if not isinstance(record, Record):
        return layout.align(record)
    # gcc goes by a bit-field's declared type, even in a packed struct.
    bit_fields = [layout.align(of) for _, of in record.fields if bit_width(of) is not None]
    if not record.measured:
        of_member = explicit_alignment if record.packed else layout.align
        return max(bit_fields + [of_member(of) for _, of in record.fields])
    if layout.align(kind) > record.measured.align:  # C has it as the one member of a more aligned struct
        return record.measured.align
    if record.measured.member_align is None:
        raise Error(f"clang does not tell how the members of {record} are aligned, so it cannot be passed by value")
    return max([record.measured.member_align, *bit_fields])
