"""An object as text for GNU as and clang.

Instructions keep their text, and labels stay labels. Where text could be misread (a symbol called
`and`, an extension that the assembler was not told of), the instruction is given as its bytes and
relocations, with the text in a comment.
"""

from __future__ import annotations

import os
import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator

from ..base.errors import Error
from ..ir.code import REF
from ..ir.sections import ALIGN, Fixup, Line, Section, Symbol
from .contents import Contents
from .dwarf import source_files
from .elf.write import ARRAYS, NOBITS, NOTE, PROGBITS, section_type
from .listing import printable
from .unwind import with_rules

PLAIN = re.compile(r"[A-Za-z_.][\w.]*", re.ASCII)
WORDS = {4: ".long", 8: ".quad"}
TYPES = {PROGBITS: "progbits", NOBITS: "nobits", NOTE: "note", **{n: name[1:] for name, n in ARRAYS.items()}}
ROW = 16
ZEROS = re.compile(rb"\0{%d,}" % ROW)


def write_assembly(obj: Contents) -> str:
    lines = [f"/* Made by SPASM for {obj.target.name}. */", *_indent(*obj.target.syntax.preamble)]
    if obj.options.debug and not obj.options.unwind_tables:
        lines += _indent(".cfi_sections .debug_frame")
    files = source_files(obj) if obj.options.debug else {}
    lines += _indent(*(f".file {number} {_string(os.path.abspath(file))}" for file, number in files.items()))
    owned: dict[str | None, list[Symbol]] = defaultdict(list)
    for symbol in obj.symbols.values():
        if symbol.kind != "label":
            owned[symbol.section].append(symbol)
    used = {fixup.symbol for section in obj.sections.values() for fixup in section.fixups}
    for symbol in owned[None]:
        if symbol.name in used:
            lines += _indent(*_binding(symbol))
    for section in obj.sections.values():
        lines += SectionWriter(obj, section, files).lines(sorted(owned[section.name], key=lambda s: (s.offset, s.size)))
    if obj.options.stack_note:
        lines += ["", *_indent('.section .note.GNU-stack, "", %progbits')]
    return "\n".join([*lines, ""])


class SectionWriter:
    def __init__(self, obj: Contents, section: Section, files: dict[str, int]) -> None:
        self.files = files
        self.obj, self.section, self.syntax = obj, section, obj.target.syntax
        self.fixups = {fixup.offset: fixup for fixup in section.fixups}
        self.patched = sorted(self.fixups)

    def lines(self, symbols: list[Symbol]) -> Iterator[str]:
        section = self.section
        yield ""
        yield f'\t.section {_quoted(section.name)}, "{section.flags}", %{TYPES[section_type(section)]}'
        if not symbols:  # only a note section has no symbol
            yield from _indent(f".balign {section.align}", *_bytes(section.data, 0, section.size))
        for symbol in symbols:
            name, is_code = _quoted(symbol.name), symbol.name in self.obj.lines
            yield ""
            yield from _indent(f".balign {min(section.align, symbol.offset & -symbol.offset or section.align)}")
            yield from _indent(*_binding(symbol))
            yield from self.labels(symbol.name, "function" if is_code else "object")
            if symbol.variant:
                yield from _indent(*(directive.format(name) for directive in self.syntax.variant_mark))
            yield from self.code(symbol) if is_code else _indent(*self.data(symbol))
            yield f"\t.size {name}, . - {name}"

    def code(self, symbol: Symbol) -> Iterator[str]:
        if symbol.alias:
            yield from self.labels(symbol.alias, "function")
        lines, options = self.obj.lines[symbol.name], self.obj.options
        framed = not symbol.naked and (options.unwind_tables or options.debug)
        if framed:
            yield "\t.cfi_startproc"
        yield from _indent(*self.syntax.enter)
        shown = None
        for line, rules in with_rules(lines, self.obj.target):
            if line.size and shown != (place := (line.where.file, line.where.line)):
                shown = place
                yield "\t" + _comment(f"{os.path.basename(place[0])}:{place[1]}: {line.where.text}")
                if self.files:
                    yield f"\t.loc {self.files[place[0]]} {place[1]}"
            if line.size:
                yield from _indent(*self.instruction(line))
            else:
                yield line.text if line.text.endswith(":") else f"\t{line.text}"
            if framed:
                yield from (f"\t.cfi_{rule} {', '.join(map(str, operands))}".rstrip() for rule, operands in rules)
        yield from _indent(*self.syntax.leave)
        if framed:
            yield "\t.cfi_endproc"

    def instruction(self, line: Line) -> list[str]:
        fixups = [self.fixups[at] for at in range(line.offset, line.offset + line.size) if at in self.fixups]
        name = self.operand(fixups[0].symbol) if fixups else None
        pads = line.text.startswith(ALIGN)  # assemblers pad with other bytes, but may also choose shorter branches
        if self.syntax.understood(line.text) and name != "" and not pads:
            return [line.template.replace(REF, name) if name else line.text]
        code, relocations = bytearray(self.section.data[line.offset : line.offset + line.size]), []
        for offset, relocation, symbol, addend in fixups:
            if self.obj.target.elf.implicit_addends:
                relocation.field.write(code, offset - line.offset, addend)
                addend = 0
            relocations.append(f".reloc . + {offset - line.offset}, {relocation.name}, {_sum(symbol, addend)}")
        if relocations:
            relocations = [*self.syntax.leave, *relocations, *self.syntax.enter]
        directive, size = self.syntax.unit
        units = [hex(int.from_bytes(code[at : at + size], "little")) for at in range(0, len(code), size)]
        return [*relocations, f"{directive} {', '.join(units)} {_comment(line.text)}", *[line.text] * pads]

    def operand(self, name: str) -> str:
        """How an instruction can name a symbol; "" if it cannot."""
        reserved = self.syntax.reserved
        taken = reserved and (name.upper() in self.obj.target.registers or re.fullmatch(reserved, name, re.IGNORECASE))
        if PLAIN.fullmatch(name) and not taken:
            return name
        if name in self.obj.symbols and self.obj.symbols[name].binding == "local":
            return f".Lnamed{name.encode().hex()}"
        return "" if reserved else _quoted(name)

    def labels(self, name: str, kind: str) -> Iterator[str]:
        """A symbol's definition, and the plainer name that instructions may use for it."""
        for label in dict.fromkeys([_quoted(name), self.operand(name) or _quoted(name)]):
            yield from [f"\t.type {label}, %{kind}", f"{label}:"]

    def data(self, symbol: Symbol) -> Iterator[str]:
        at, end = symbol.offset, symbol.offset + symbol.size
        if self.section.zeros is not None:
            yield f".zero {symbol.size}"
            return
        for offset in self.patched[bisect_left(self.patched, at) : bisect_left(self.patched, end)]:
            yield from _bytes(self.section.data, at, offset)
            yield self.address(self.fixups[offset], symbol)
            at = offset + self.fixups[offset].relocation.field.size
        yield from _bytes(self.section.data, at, end)

    def address(self, fixup: Fixup, owner: Symbol) -> str:
        word = WORDS[fixup.relocation.field.size]
        if not owner.labels:
            relative = fixup.relocation is not self.obj.target.pointer_relocation
            return f"{word} {_sum(fixup.symbol, fixup.addend)}{' - .' * relative}"
        return f"{word} {owner.labels[(fixup.offset - owner.offset) // 4]} - {_quoted(owner.name)}"


def _indent(*lines: str) -> list[str]:
    return [f"\t{line}" for line in lines]


def _binding(symbol: Symbol) -> list[str]:
    words = {"local": [], "global": [".globl"], "weak": [".weak"]}[symbol.binding]
    if symbol.hidden:
        words.append(".hidden")
    return [f"{word} {_quoted(symbol.name)}" for word in words]


def _bytes(data: bytearray, start: int, end: int) -> Iterator[str]:
    for zeros in ZEROS.finditer(data, start, end):  # in place, since there may be very many
        yield from _run(data[start : zeros.start()])
        yield f".zero {zeros.end() - zeros.start()}"
        start = zeros.end()
    yield from _run(data[start:end])


def _run(run: bytearray) -> Iterator[str]:
    if run and not any(run):
        yield f".zero {len(run)}"
    elif re.fullmatch(rb'[^\0-\x1f\x7f-\xff"\\]{2,}\0', run):
        yield f'.asciz "{run[:-1].decode()}"'
    else:
        yield from (f".byte {', '.join(map(str, run[at : at + ROW]))}" for at in range(0, len(run), ROW))


def _sum(name: str, addend: int) -> str:
    return f"{_quoted(name)}{addend:+}" if addend else _quoted(name)


def _quoted(name: str) -> str:
    if PLAIN.fullmatch(name) and name != ".":
        return name
    if not name.isprintable() or re.search(r'["\\@]|^\.$', name):
        raise Error(f"assemblers do not agree on how to spell the name {name!r}; rename it")
    return f'"{name}"'


def _string(text: str) -> str:
    return '"' + re.sub(rb'[^ -~]|["\\]', lambda found: b"\\%03o" % found[0][0], os.fsencode(text)).decode() + '"'


def _comment(text: str) -> str:
    return f"/* {printable(text).replace('*/', '* /').replace('/*', '/ *')} */"
