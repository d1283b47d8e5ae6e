"""The table of `spasm layout`: each field's offset and size, and the holes, target beside target.

Targets that agree share a column. Offsets and sizes are worked out in bits, and one that is no whole number of
bytes is shown as "bytes:bits".
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from ..base.errors import Error, placed, suggest
from ..base.layout import Layout
from ..base.types import Record
from ..objfile.listing import Span, columns, padded, printable, usual_width

PAGE = 79  # the columns that a table keeps within, if it can

_Key = tuple[str, str]  # a row's name, and for a hole the field that it comes before
_PADDING: _Key = ("(padding)", "")


def layout_rows(layouts: Mapping[str, Layout], tag: str | None = None) -> list[list[Span]]:
    """A table for each struct and union, from the layouts of targets by name."""
    records: dict[str, dict[str, Record]] = {}
    for target, layout in layouts.items():
        for kind in layout.tagged.values():
            if isinstance(kind, Record) and (kind.spelling or not kind.origin or kind.tag == tag):
                records.setdefault(kind.tag, {})[target] = kind
    if tag is not None and tag not in records:
        hint = suggest(tag, records) or f"; the file has {printable(', '.join(records)) or 'none'}"
        raise Error(f"there is no struct or union {tag!r}{hint}")
    tables = [_table(versions, layouts) for name, versions in records.items() if tag in (None, name)]
    rows: list[list[Span]] = []
    for table in tables:
        if rows:
            rows.append([])
        rows += table
    return rows or [[("", "The file has no structs or unions.")]]


def _amount(bits: int) -> str:
    return f"{bits // 8}:{bits % 8}" if bits % 8 else str(bits // 8)


def _spans(record: Record, layout: Layout) -> dict[_Key, tuple[str, str]]:
    """The offset and size of each field and hole."""
    try:
        shape = layout.shape(record)
    except Error as error:
        raise placed(error, record.where) from None
    spans, end = {}, 0
    for name, member in shape.members.items():
        start = 8 * member.offset + (member.bits.shift if member.bits else 0)
        size = member.bits.width if member.bits else 8 * layout.size(member.type)
        if start > end:
            spans["(hole)", name] = (end, start - end)
        spans[name, ""] = (start, size)
        end = max(end, start + size)
    if 8 * shape.size > end:
        spans[_PADDING] = (end, 8 * shape.size - end)
    return {key: (_amount(start), _amount(size)) for key, (start, size) in spans.items()}


def _table(versions: dict[str, Record], layouts: Mapping[str, Layout]) -> Iterator[list[Span]]:
    spans = {target: _spans(record, layouts[target]) for target, record in versions.items()}
    shapes = {target: layouts[target].shape(record) for target, record in versions.items()}
    keys: list[_Key] = []
    for own in spans.values():  # a row that only some targets have goes before the one that follows it there
        position = len(keys)
        for key in reversed(own):
            if key not in keys:
                keys.insert(position, key)
            position = keys.index(key)

    groups: dict[tuple[str, ...], list[str]] = {}  # the targets that have each column
    for target, shape in shapes.items():
        pairs = [("offset", "size"), *(spans[target].get(key, ("", "")) for key in keys)]
        pairs += [("", str(shape.size)), ("", str(shape.align))]
        width = max(len(size) for _, size in pairs)
        groups.setdefault(tuple(f"{offset}  {size:>{width}}" for offset, size in pairs), []).append(target)
    if len(groups) == 1 and len(versions) == len(layouts) > 1:
        groups = {column: ["every target"] for column in groups}
    height = max(map(len, groups.values()))
    table = [[*targets, *[""] * (height - len(targets)), *column] for column, targets in groups.items()]
    widths = [max(map(len, column)) for column in table]

    name_width = usual_width(printable(name) for name, _ in keys)
    labels = [("title", printable(str(next(iter(versions.values()))))), *[("", "")] * (height - 1), ("faint", "")]
    for name, _ in keys:  # C's long is one type here and another there
        kinds = dict.fromkeys(str(shape.members[name].type) for shape in shapes.values() if name in shape.members)
        label = f"  {padded(printable(name), name_width)}  {printable(' or '.join(kinds))}".rstrip()
        labels.append(("" if kinds else "hole", label))
    labels += [("", "  size"), ("", "  alignment")]
    room = max(PAGE - sum(width + 3 for width in widths), 30)
    label_width = max(columns(label) for _, label in labels if columns(label) <= room)
    for (style, label), *cells in zip(labels, *table, strict=True):
        if columns(label) > label_width:  # a long label takes a row to itself, and pushes nothing aside
            yield [(style, label)]
            label = ""
        numbers = "".join(f"   {cell:>{width}}" for cell, width in zip(cells, widths, strict=True))
        yield [(style, padded(label, label_width)), ("" if style == "title" else style, numbers)]
