"""Runs libclang on a header, as the target's own compiler would see it, and works out its macros."""

from __future__ import annotations

import ctypes
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, cached_property, partial
from typing import Any

from ..base.errors import Error
from ..base.types import Origin
from ..target.target import Target
from .command import for_clang
from .declarations import MissingHeader, nearby
from .flags import fixed_by
from .system import system_flags
from .toolchains import SPARE_HEADERS, bare_metal_library, compiler_folders

try:
    from clang import cindex as clang
except ImportError:
    raise Error("reading a header needs libclang, the extra of spasm-assembler[c]: pip install libclang") from None

__all__ = ["Header", "clang", "file_of", "kind_of"]

_MAIN = "spasm-include.c"  # exists only in memory
_OWN_HEADERS = os.path.join(os.path.dirname(__file__), "headers")
_IMPLICIT_ATTRIBUTES = 0x2000  # CXTranslationUnit_VisitImplicitAttributes, which shows those that pragmas add
_WARNINGS = r"-w|-W(?!p,).*"
_UNDEFINED = ("-Wshift-count-overflow", "-Wshift-count-negative")  # clang would still give such a shift some value
_PREAMBLE = 0x904  # libclang's PrecompiledPreamble, CreatePreambleOnFirstParse, LimitSkipFunctionBodiesToPreamble
_PROBE = """\
#ifdef {0}
enum {{ __spasm_{0} = {0} }}; _Static_assert(__spasm_{0} == ({0}) && sizeof({0}) <= 8, "");
#endif
"""


def _lenient(string: ctypes.c_char_p) -> str | None:
    raw = ctypes.cast(string, ctypes.c_char_p).value
    return None if raw is None else raw.decode(errors="surrogateescape")


# The binding fails on a string that is not UTF-8, but C's text and the names of files may hold any bytes.
clang.c_interop_string.value = property(_lenient)


def _path(file: Any) -> str:
    return os.fsdecode(file.name.encode(errors="surrogateescape"))


def file_of(location: Any) -> str:
    return _path(location.file) if location.file else ""


def kind_of(node: Any) -> str:
    """The kind of a cursor or a type. libclang has some that its Python binding does not know."""
    try:
        return str(node.kind.name)
    except ValueError:
        return "UNKNOWN"


class Header:
    """A header that has been parsed with no errors."""

    def __init__(self, name: str, flags: Sequence[str], target: Target) -> None:
        if not isinstance(flags, list | tuple) or not all(isinstance(flag, str | os.PathLike) for flag in flags):
            raise Error(f'flags is a list of strings, as ["-Iinclude", "-DN=4"], not {flags!r}')
        path = nearby(name)
        if re.search(r'["\n\r]' if path else r"[>\n\r]", path or name):
            raise Error(f"C cannot include a file named {path or name!r}; rename it")
        self.name, self.text = name, f'#include "{path}"\n' if path else f"#include <{name}>\n"
        self.target_flags, self.given_flags = ["-xc", *target.clang_flags], [*map(os.fspath, flags)]
        self._takes = partial(_takes, tuple(self.target_flags))
        known = [flag for flag in self.given_flags if not fixed_by(flag, target)]  # clang knows few such registers
        common = [*self.target_flags, *for_clang(known, self._takes), "-nostdinc", "-w", "-ferror-limit=0"]
        self._probing: Any = None
        # libclang precompiles only for a main file that exists, so probes pose as this one, far from the header.
        whole = os.path.join(os.getcwd(), path or "")
        self._probe_file = _MAIN if re.search(r'["\n\r]', whole) else __file__
        self._probe_text = f'#include "{whole}"\n' if path and self._probe_file != _MAIN else self.text

        failures = []
        for search in _searches(target, self.given_flags):
            self.flags = [*common, *search]
            self.unit = self.parse("", clang.TranslationUnit.PARSE_DETAILED_PROCESSING_RECORD)
            if not (errors := _errors(self.unit)):
                break
            failures.append((any(map(_is_missing, errors)), self.unit))
            if not failures[0][0]:
                break
        if errors:  # a search that found every file has the most to say, and otherwise the one that got furthest
            self.unit = min(failures, key=lambda failed: (failed[0], -len(list(failed[1].get_includes()))))[1]
        included = list(self.unit.get_includes())
        self.files: list[str] = [_path(entry.include) for entry in included]
        top = next((entry.include for entry in included if entry.source and entry.source.name == _MAIN), None)
        self.path = _path(top) if top else name
        for file in dict.fromkeys(self.files):
            _refuse_wide(file)
        if errors := _errors(self.unit):
            missing = _is_missing(errors[0])
            if missing and not top:
                places = f"beside the script, in the working directory, on -I or among the headers of {target.name}"
                raise MissingHeader(f"there is no header {name!r} {places}")
            notes = [note for error in errors[:3] for note in (error, *error.children)]
            report = [line for note in notes if "file included from" not in note.spelling for line in self._quote(note)]
            raise (MissingHeader if missing else Error)("\n".join([f"clang cannot read {name}", *report]))

        self.cursors = list(self.unit.cursor.get_children())
        macros = [cursor for cursor in self.cursors if cursor.kind == clang.CursorKind.MACRO_DEFINITION]
        self.macros = {macro.spelling: macro for macro in macros if macro.location.file}
        repeatable = not top or bool(clang.conf.lib.clang_isFileMultipleIncludeGuarded(self.unit, top))
        own = (name for name, macro in self.macros.items() if _path(macro.location.file) == self.path)
        self.origin = Origin(name, not path, repeatable, None if repeatable else next(own, None))

    @cached_property
    def texts(self) -> dict[str, bytes]:
        """The contents of each file, by its path."""
        texts = {}
        for path in dict.fromkeys([*self.files, *(file_of(cursor.location) for cursor in self.macros.values())]):
            if os.path.isfile(path):
                with suppress(OSError), open(path, "rb") as file:
                    texts[path] = file.read()
        return texts

    def parse(
        self, more: str, options: int = 0, texts: Mapping[str, bytes] | None = None, warnings: Sequence[str] = ()
    ) -> Any:
        """The header and then `more`. `texts` stand in for files, and `warnings` for all the flags about warnings."""
        flags = [flag for flag in self.flags if not (warnings and re.fullmatch(_WARNINGS, flag))]
        files = {os.fsencode(path): text for path, text in (texts or {}).items() if text != self.texts[path]}
        return self._run([*flags, *warnings], os.fsencode(self.text + more), options, files)

    def probe(self, lines: Sequence[str]) -> tuple[list[Any], dict[int, str]]:
        """What these lines declare after the header, and the first error on each, by its index.

        The header is compiled once for all probes, so each probe ends the life of the cursors before it.
        """
        text = os.fsencode("\n".join([f"{self._probe_text};", *lines, ""]))
        if self._probing is None:
            flags = [
                *(flag for flag in self.flags if not re.fullmatch(_WARNINGS, flag)),
                "-Wno-everything",
                *_UNDEFINED,
            ]
            self._probing = self._run([*flags, "-fno-spell-checking"], text, _PREAMBLE, {}, self._probe_file)
        else:
            self._probing.reparse([(self._probe_file, text)])
        found = [d for d in self._probing.diagnostics if d.severity >= d.Error or d.option in _UNDEFINED]
        errors = {d.location.line - 3: d.spelling for d in reversed(found) if self.is_probe(d)}
        cursors = [cursor for cursor in self._probing.cursor.get_children() if self.is_probe(cursor)]
        return cursors, dict(sorted(errors.items()))

    def is_probe(self, cursor: Any) -> bool:
        return file_of(cursor.location) == self._probe_file

    def original(self, cursor: Any) -> Any:
        """The header's own cursor for a type's declaration, which a probe may have found."""
        if cursor.translation_unit is self.unit or not cursor.location.file:
            return cursor
        found = self._types.get(_identity(cursor), set())
        if len(found) != 1:
            raise Error(f"the header has no name for {cursor.type.spelling}; give it a tag outside the macro")
        return next(iter(found))

    @cached_property
    def _types(self) -> dict[tuple[object, ...], set[Any]]:
        found: dict[tuple[object, ...], set[Any]] = {}
        pending = list(self.cursors)
        while pending:
            if kind_of(cursor := pending.pop()) in ("STRUCT_DECL", "UNION_DECL", "ENUM_DECL", "TYPEDEF_DECL"):
                found.setdefault(_identity(cursor), set()).add(cursor)
                pending += cursor.get_children()
        return found

    def macros_with(self, flags: Sequence[str], text: str) -> set[str]:
        """The macros that the target's flags, these flags and a text define. Nothing, if clang rejects the flags."""
        options = clang.TranslationUnit.PARSE_DETAILED_PROCESSING_RECORD
        try:
            unit = self._run([*self.target_flags, *for_clang(flags, self._takes)], text.encode(), options, {})
        except Error:
            return set()
        return {cursor.spelling for cursor in unit.cursor.get_children() if kind_of(cursor) == "MACRO_DEFINITION"}

    def _run(
        self, flags: Sequence[str], text: bytes, options: int, files: Mapping[bytes, bytes], main: str = _MAIN
    ) -> Any:
        options |= clang.TranslationUnit.PARSE_SKIP_FUNCTION_BODIES | _IMPLICIT_ATTRIBUTES
        try:
            unsaved = [(main, text), *files.items()]
            index = clang.Index.create(excludeDecls=bool(options & _PREAMBLE))
            return index.parse(main, [*map(os.fsencode, flags)], unsaved, options)
        except (clang.TranslationUnitLoadError, UnicodeError):
            raise Error(f"clang cannot read {self.name} with these flags: {' '.join(self.flags)}") from None
        except clang.LibclangError as error:
            raise Error(f"libclang does not load: {error}") from None

    def _quote(self, diagnostic: Any) -> list[str]:
        """One of clang's messages, with its line of the header."""
        place = diagnostic.location
        message = f"{'error' if diagnostic.severity >= diagnostic.Error else 'note'}: {diagnostic.spelling}"
        if not place.file:
            return [message]
        at_end = place.file.name == _MAIN  # something in the header was left open
        path = self.path if at_end else _path(place.file)
        try:
            with open(path, encoding="utf-8-sig", errors="replace") as file:
                lines = file.readlines()
        except OSError:
            lines = []
        line = len(lines) if at_end else place.line
        position = f"{path}:{line}" if at_end else f"{path}:{line}:{place.column}"
        return [f"{position}: {message}", *(f"    {text.strip()[:200]}" for text in lines[line - 1 : line])]

    def _evaluate(self, names: Sequence[str]) -> dict[str, int | None]:
        """Have clang compute macros. None is for one that is no integer; one that was undefined is left out."""
        cursors, errors = self.probe("".join(map(_PROBE.format, names)).splitlines())
        # Each probe takes three lines, and fails on its second.
        values: dict[str, int | None] = {name: None for index, name in enumerate(names) if 3 * index + 1 in errors}
        for cursor in cursors:
            if cursor.kind != clang.CursorKind.ENUM_DECL:
                continue
            for constant in cursor.get_children():
                if constant.spelling.startswith("__spasm_"):
                    values.setdefault(constant.spelling.removeprefix("__spasm_"), constant.enum_value)
        return values

    @cached_property
    def _values(self) -> dict[str, int | None]:
        return self._evaluate(list(self.macros))

    def macro(self, name: str) -> int | str | None:
        """A macro's value, or else the text after its name; None if the header undefines it again."""
        if self._values.get(name) is None:  # perhaps only because a stray bracket in another macro upset clang
            alone = self._evaluate([name])
            if name not in alone:
                return None
            self._values.update(alone)
        value = self._values[name]
        return " ".join([token.spelling for token in self.macros[name].get_tokens()][1:]) if value is None else value


def _searches(target: Target, flags: Sequence[str]) -> Iterator[list[str]]:
    """The flags that say where headers are. Those after the first bring in toolchains, for a file that it misses."""
    system = [] if "-nostdinc" in flags else system_flags(target)
    usual = [f"-isystem{_OWN_HEADERS}", *system]
    yield usual
    if not system:  # the integer types must not depend on what else a header includes
        usual = [*usual, "-D__SPASM_OWN_STDINT"]
    if "-nostdinc" in flags:
        yield [*usual, f"-isystem{SPARE_HEADERS}"]
        return
    library = [] if system else bare_metal_library(target, flags)
    for own in compiler_folders(target, _version()):
        yield [*usual, *(f"-isystem{folder}" for folder in (*library, own))]


def _version() -> int:
    function = clang.conf.lib.clang_getClangVersion
    function.restype = clang._CXString
    return int(re.findall(r"\d+", clang._CXString.from_result(function()))[0])


@cache
def _takes(target_flags: tuple[str, ...], option: tuple[str, ...]) -> bool:
    try:
        return not _errors(clang.Index.create().parse(_MAIN, [*target_flags, *option, "-w"], [(_MAIN, "")]))
    except (clang.TranslationUnitLoadError, clang.LibclangError, UnicodeError):
        return False


def _identity(cursor: Any) -> tuple[object, ...]:
    """What tells a declaration from the others, in any parse. All that one macro declares has one position."""
    place, parts = cursor.location, (part.spelling for part in cursor.get_children() if kind_of(part) == "FIELD_DECL")
    return kind_of(cursor), os.path.basename(file_of(place)), place.offset, cursor.get_usr(), *parts


def _is_missing(error: Any) -> bool:
    return "file not found" in error.spelling


def _refuse_wide(path: str) -> None:
    """clang passes over NUL bytes, so its messages about UTF-16 would not name the cause."""
    with suppress(OSError), open(path, "rb") as file:
        if b"\0" in file.read(256):
            raise Error(f"{path} is not a C header: it has NUL bytes (if it is UTF-16, save it as UTF-8)")


def _errors(unit: Any) -> list[Any]:
    return [diagnostic for diagnostic in unit.diagnostics if diagnostic.severity >= diagnostic.Error]
