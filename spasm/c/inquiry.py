"""What libclang's cursors do not show: attributes by name, their values, weakness, and what clang has ignored.

The header is parsed again for each kind of question, once, with probes after it. Nothing is read off its text that
clang can be made to say.
"""

from __future__ import annotations

import ctypes
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

from .attributes import Attribute, attributes_in, matters, plain_name
from .parse import Header, clang, file_of, kind_of

BYTE_ORDER = "scalar_storage_order"
TAGGED = {"STRUCT_DECL": "struct", "UNION_DECL": "union", "ENUM_DECL": "enum"}
_ALIGNING = ("aligned", "_Alignas", "alignas")
_WARNINGS = ["-Wno-everything", "-Wsystem-headers", "-Wunknown-attributes", "-Wignored-attributes"]
_IGNORED = re.compile(r"unknown attribute '([\w:]+)' ignored|(transparent_union) attribute ignored")
_QUIETING = re.compile(rb"\b(GCC|clang)\s+diagnostic\b")
_ORDER_PRAGMA = re.compile(rb"scalar_storage_order\s+(big|little|default)(-endian)?")
_OPTIMIZE_PRAGMA = re.compile(rb"GCC\s+optimize\b.*(pack-struct|short-enums|struct-return)")
_COMMENT = re.compile(rb"/\*.*?\*/|//[^\n]*", re.DOTALL)
_HIDDEN = 1  # CXVisibility_Hidden, which clang also makes of "internal"


def _call(name: str, result: Any, *arguments: Any) -> Any:
    """A function of libclang's that the binding has no method for."""
    function = getattr(clang.conf.lib, name)
    function.argtypes, function.restype = [type(argument) for argument in arguments], result
    return function(*arguments)


def printed(cursor: Any) -> str:
    """A declaration as clang prints it, with macros expanded."""
    policy = ctypes.c_void_p(_call("clang_getCursorPrintingPolicy", ctypes.c_void_p, cursor))
    text = clang._CXString.from_result(_call("clang_getCursorPrettyPrinted", clang._CXString, cursor, policy))
    _call("clang_PrintingPolicy_dispose", None, policy)
    return str(text)


def attributes(cursor: Any) -> list[Attribute]:
    """Those that are written on this declaration, and that clang knows."""
    text = printed(cursor)
    return list(attributes_in(text.partition("{")[0] if kind_of(cursor) in TAGGED else text))


def has(cursor: Any, attribute: str) -> bool:
    """For the few attributes that have cursors of their own. It sees inherited ones, and those from pragmas."""
    return any(kind_of(child) == attribute for child in _marks(cursor))


def _marks(cursor: Any) -> list[Any]:
    if not _call("clang_Cursor_hasAttrs", ctypes.c_uint, cursor):
        return []
    return [child for child in cursor.get_children() if kind_of(child).endswith(("_ATTR", "UNKNOWN"))]


def _implied(record: Any) -> int:
    """How many attributes pragmas have put on a struct."""
    return sum(not mark.location.file for mark in _marks(record))


def is_hidden(cursor: Any) -> bool:
    """-fvisibility= is about definitions, so only an attribute or a pragma counts."""
    return has(cursor, "VISIBILITY_ATTR") and _call("clang_getCursorVisibility", ctypes.c_int, cursor) == _HIDDEN


def _records(cursors: Iterable[Any]) -> Iterator[Any]:
    for cursor in cursors:
        if kind_of(cursor) in ("STRUCT_DECL", "UNION_DECL"):
            yield cursor
            yield from _records(cursor.get_children())


def _answers(unit: Any) -> dict[str, int]:
    """The constants of the probes, by what follows their prefix."""
    enums = (cursor for cursor in unit.cursor.get_children() if kind_of(cursor) == "ENUM_DECL")
    constants = (child for enum in enums for child in enum.get_children() if child.spelling.startswith("__spasm_"))
    return {constant.spelling.removeprefix("__spasm_"): constant.enum_value for constant in constants}


class Inquiry:
    def __init__(self, header: Header) -> None:
        self.header = header
        self.externs = [cursor for cursor in header.cursors if kind_of(cursor) in ("FUNCTION_DECL", "VAR_DECL")]

    @cached_property
    def _warned(self) -> Any:
        """The header with warnings that it cannot turn off, and a probe of each name that has attributes."""
        texts = self.header.texts.items()
        loud = {path: _QUIETING.sub(lambda old: b"_" * len(old[0]), text) for path, text in texts}
        # clang cannot fold a test of a weak symbol's address.
        names = {cursor.spelling for cursor in self.externs if _marks(cursor)}
        probes = [f"#undef {n}\nenum {{ __spasm_{n} = !__builtin_constant_p(!&{n}) }};\n" for n in sorted(names)]
        return self.header.parse("".join(probes), texts=loud, warnings=_WARNINGS)

    @cached_property
    def weak(self) -> set[str]:
        return {name for name, is_weak in _answers(self._warned).items() if is_weak}

    @cached_property
    def ignored(self) -> dict[Any, set[str]]:
        """By declaration, what gcc would act on and clang has passed over. A field's count as its struct's."""
        found = {record: {BYTE_ORDER} for record in self._under_order_pragma()}
        for warning in self._warned.diagnostics:
            match, place = _IGNORED.search(warning.spelling), warning.location
            if not match or not place.file or self._changes_nothing(name := plain_name(match[1] or match[2]), warning):
                continue
            for owner in self._owners(self.header.cursors, file_of(place), place.offset):
                found.setdefault(owner, set()).add(name)
        return found

    def flags_in_pragmas(self) -> list[str]:
        """gcc takes a few flags that change the ABI from a pragma too, and clang does not."""
        texts = (_COMMENT.sub(b"", text) for text in self.header.texts.values() if _OPTIMIZE_PRAGMA.search(text))
        return [found[1].decode() for text in texts for found in _OPTIMIZE_PRAGMA.finditer(text)]

    def _changes_nothing(self, name: str, warning: Any) -> bool:
        if name == BYTE_ORDER:  # the notes lead through the macros that it came from
            lines = b"".join(self._line(note.location) for note in (warning, *warning.children))
            return b'"little-endian"' in lines and b"big" not in lines
        if name == "gcc_struct":
            return "-mms-bitfields" not in self.header.flags
        return not matters(name) and name != "transparent_union"

    def _line(self, place: Any) -> bytes:
        return b"".join(self.header.texts.get(file_of(place), b"").splitlines()[place.line - 1 : place.line])

    def _owners(self, cursors: Iterable[Any], path: str, offset: int) -> list[Any]:
        """The declarations that an attribute at this place is in, or stands beside with no ";" or brace between."""
        declarations = (c for c in cursors if kind_of(c).endswith("_DECL") and file_of(c.location) == path)
        spans = [(cursor.extent.start.offset, cursor.extent.end.offset, cursor) for cursor in declarations]
        text = self.header.texts.get(path, b"")
        before = max((end for _, end, _ in spans if end <= offset), default=None)
        after = min((start for start, _, _ in spans if start > offset), default=None)

        def touches(start: int, end: int) -> bool:
            gap = text[end:offset] if end == before else text[offset:start] if start == after else b";"
            return start <= offset < end or not re.search(rb"[;{}]", _COMMENT.sub(b"", gap))

        owners = [cursor for start, end, cursor in spans if touches(start, end)]
        if definitions := [cursor for cursor in owners if kind_of(cursor) in TAGGED and cursor.is_definition()]:
            inner = [c for outer in definitions for c in self._owners(outer.get_children(), path, offset)]
            return [cursor for cursor in inner if kind_of(cursor) in TAGGED] or definitions
        return owners

    def _under_order_pragma(self) -> list[Any]:
        """clang does not know the pragma, so `ms_struct`, which marks the structs after it likewise, stands in."""
        if not any(map(_ORDER_PRAGMA.search, self.header.texts.values())):
            return []

        def marked(word: bytes) -> list[int]:
            def stand_in(old: re.Match[bytes]) -> bytes:
                return (b"ms_struct " + (word if old[1] == b"big" else b"off")).ljust(len(old[0]))

            texts = {path: _ORDER_PRAGMA.sub(stand_in, text) for path, text in self.header.texts.items()}
            return [*map(_implied, _records(self.header.parse("", texts=texts).cursor.get_children()))]

        counts = zip(_records(self.header.cursors), marked(b"on"), marked(b"off"), strict=False)
        return [record for record, on, off in counts if on > off]

    def asked_alignment(self, cursor: Any) -> int | None:
        """What the attributes of a field or a variable ask for: 0 if nothing, and None if clang cannot say."""
        most = 0
        for text in self._aligning(cursor):
            number = re.fullmatch(r"\D+\((\d+)\)+", text)
            if (align := int(number[1]) if number and text.count("(") <= 3 else self._alignments.get(text)) is None:
                return None
            most = max(most, align)
        return most

    def _aligning(self, cursor: Any) -> list[str]:
        return [text for name, text in attributes(cursor) if name in _ALIGNING] if has(cursor, "ALIGNED_ATTR") else []

    @cached_property
    def _alignments(self) -> dict[str, int]:
        """The value of each alignment attribute in the header, by its text."""
        fields = (field for record in _records(self.header.cursors) for field in record.type.get_fields())
        texts = list({text for cursor in (*fields, *self.externs) for text in self._aligning(cursor)})
        probe = "{1} char __spasm_v{0}; enum {{ __spasm_{0} = __alignof__(__spasm_v{0}) }};\n"
        unit = self.header.parse("".join(probe.format(*pair) for pair in enumerate(texts)))
        failed = {error.location.line - 2 for error in unit.diagnostics if error.severity >= error.Error}
        return {texts[int(n)]: align for n, align in _answers(unit).items() if int(n) not in failed}

    def member_alignment(self, record: Any) -> int | None:
        """The alignment that a struct would have with no `aligned` of its own, or None if clang cannot say."""
        whole = int(record.type.get_align())
        if not has(record, "ALIGNED_ATTR"):
            return whole
        most = 1
        for field in record.type.get_fields():
            if (asked := self.asked_alignment(field)) is None:
                return None
            packed = has(record, "PACKED_ATTR") or has(field, "PACKED_ATTR")
            most = max(most, asked, 1 if packed else field.type.get_align())
        if most > 1 and (_implied(record) or any(flag.startswith("-fpack-struct") for flag in self.header.flags)):
            return self._packed_to(record, min(most, whole))
        return min(most, whole)

    def _packed_to(self, record: Any, align: int) -> int | None:
        """What `#pragma pack` makes of an alignment, which a struct that is put inside this one shows."""
        path, end = file_of(record.extent.end), record.extent.end.offset - 1
        text = self.header.texts.get(path, b"")
        if text[end : end + 1] != b"}":  # a macro defines it
            return None
        probe = f";struct __spasm_pack {{ _Alignas({align}) char c; }} *__spasm_pack;".encode()
        more = "enum { __spasm_pack = __alignof__(struct __spasm_pack) };"
        return _answers(self.header.parse(more, texts={path: text[:end] + probe + text[end:]})).get("pack") or None

    def opts_out_of_regparm(self, names: Sequence[str]) -> set[str]:
        """Which functions are declared `regparm(0)`, which clang leaves out of a type's spelling."""
        same = "__builtin_types_compatible_p(__typeof__({0}), __typeof__({0}) __attribute__((regparm(0))))"
        probes = [f"#undef {name}\nenum {{ __spasm_{name} = {same.format(name)} }};\n" for name in names]
        return {name for name, yes in _answers(self.header.parse("".join(probes))).items() if yes}
