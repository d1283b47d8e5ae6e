"""What both procedure call standards ask of a type: is it a homogeneous aggregate of floats, and how is it aligned?"""

from __future__ import annotations

from spasm.base.layout import Layout, explicit_alignment
from spasm.base.types import Array, Record, Type, bit_width

MAX_MEMBERS = 4  # of a homogeneous aggregate


def homogeneous_floats(kind: Type, layout: Layout) -> list[int]:
    """The size of each float in a float or a homogeneous aggregate, and nothing for any other type."""
    resolved = layout.resolve(kind)
    if scalar := layout.scalar(resolved):
        return [scalar.size] if scalar.kind == "float" else []
    if isinstance(resolved, Array):
        floats = homogeneous_floats(resolved.of, layout) * min(resolved.length, MAX_MEMBERS + 1)
    elif isinstance(resolved, Record):
        union = resolved.kind == "union"
        members = [homogeneous_floats(of, layout) for _, of in resolved.fields if union or bit_width(of) != 0]
        floats = [size for member in members for size in member]
        if not all(members) or len(set(floats)) != 1:
            return []
        floats = max(members, key=len) if union else floats
    else:
        return []
    return floats if len(floats) <= MAX_MEMBERS and sum(floats) == layout.size(kind) else []  # no padding


def natural_alignment(kind: Type, layout: Layout) -> int:
    """The alignment of a type's most aligned member: an attribute on the type as a whole does not count."""
    record = layout.resolve(kind)
    if not isinstance(record, Record):
        return layout.align(record)

    def of_member(of: Type) -> int:
        if bit_width(of) is not None:  # gcc goes by the declared type, even in a packed struct
            return layout.align(of)
        return explicit_alignment(of) if record.packed else min(layout.align(of), layout.align(record))

    return max((of_member(of) for _, of in record.fields), default=1)
