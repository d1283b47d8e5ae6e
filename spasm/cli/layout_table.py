"""The table of `spasm layout`: each field's offset and size, and the holes, target beside target.

Offsets and sizes are worked out in bits, and one that is no whole number of bytes is shown as "bytes:bits".
"""

from __future__ import annotations

from collections.abc import Mapping

from ..errors import Error, placed, suggest
from ..layout import Layout
from ..objfile.listing import printable
from ..types import Record

_Key = tuple[str, str]  # a row's name, and for a hole the field that it comes before
_PADDING: _Key = ("(padding)", "")


def write_layouts(layouts: Mapping[str, Layout], tag: str | None = None) -> str:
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
    return "\n".join(tables) or "The file has no structs or unions.\n"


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


def _table(versions: dict[str, Record], layouts: Mapping[str, Layout]) -> str:
    columns = {target: _spans(record, layouts[target]) for target, record in versions.items()}
    keys: list[_Key] = []
    for spans in columns.values():  # a row that only some targets have goes before the one that follows it there
        position = len(keys)
        for key in reversed(spans):
            if key not in keys:
                keys.insert(position, key)
            position = keys.index(key)

    members = [layouts[target].shape(record).members for target, record in versions.items()]
    name_width = max((len(printable(name)) for name, _ in keys), default=0)
    labels = []
    for name, _ in keys:  # C's long is one type here and another there
        kinds = dict.fromkeys(str(fields[name].type) for fields in members if name in fields)
        labels.append(printable(f"  {printable(name):{name_width}}  {' or '.join(kinds)}"))
    table = [[printable(str(next(iter(versions.values())))), "", *labels, "  size", "  alignment"]]
    for target, spans in columns.items():
        shape = layouts[target].shape(versions[target])
        pairs = [("offset", "size"), *(spans.get(key, ("", "")) for key in keys), ("", shape.size), ("", shape.align)]
        width = max(len(str(size)) for _, size in pairs)
        table.append([target, *(f"{offset}  {size:>{width}}" for offset, size in pairs)])
    widths = [max(map(len, column)) for column in table]
    rows = [[label.ljust(widths[0]), *map(str.rjust, cells, widths[1:])] for label, *cells in zip(*table, strict=True)]
    return "".join("    ".join(row).rstrip() + "\n" for row in rows)
