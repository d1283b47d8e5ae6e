"""`B.include_dwarf`: turns an object's debug information into SPASM's types.

DWARF gives every size and offset, but an alignment only where the source asked for one. The rest follow from
the target's rules, and a struct whose fields break those rules is taken to be packed.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from ..base import types
from ..base.errors import Error
from ..base.limits import MAX_NESTING
from ..base.numbers import round_up, wrap
from ..base.types import Array, Bits, Measured, Opaque, Origin, Pointer, Record, Signature, Tag, Type, bounded
from ..lang.storage import Storage
from ..objfile.elf.tables import ELF_MAGIC, RELOCATABLE, Tables, read_file
from ..objfile.elf.write import SYMBOL_ROWS, SYMTAB
from ..target.target import Target
from .declarations import (
    STATIC,
    THREAD_LOCAL,
    Declarations,
    Extern,
    Meaning,
    Reader,
    const,
    file_name,
    nearby,
    shallow,
)
from .dwarf_entries import (
    TAGGED,
    Damage,
    alignment_of,
    attribute_of,
    bit_offset_of,
    children_of,
    entries_in,
    is_big_endian,
    is_described,
    is_from_gcc,
    name_of,
    number_of,
    reading,
    symbol_of,
    type_entry,
    units_of,
)
from .flags import Doubt, fixed_registers, known_doubts

_QUALIFIERS = ("DW_TAG_const_type", "DW_TAG_volatile_type", "DW_TAG_restrict_type", "DW_TAG_atomic_type")
_BOOLEAN, _COMPLEX, _FLOAT, _SIGNED, _UNSIGNED = 2, 3, 4, (5, 6), (7, 8, 16)  # DW_ATE_...
_DYNAMIC_SYMBOLS, _THREAD_LOCAL = 11, 6  # SHT_DYNSYM and STT_TLS
_WEAK, _UNSEEN = 2, (1, 2)  # STB_WEAK; STV_INTERNAL and STV_HIDDEN
_C = (1, 2, 0xC, 0x1D, 0x2C)  # DW_LANG_C89, C, C99, C11 and C17


def read_debug_information(
    builder: Storage, path: str | os.PathLike[str], note_inputs: Callable[[Iterable[str]], None]
) -> Declarations:
    """`note_inputs` is told of the file that is read."""
    name = file_name(path)
    found = nearby(name) or name
    data = read_file(found, name)
    note_inputs([found])
    if not data.startswith(ELF_MAGIC):
        raise Error(f"{name} is not an ELF file; for a header use B.include")
    if not _has_machine_of(data, builder._target):
        raise Error(f"{name} was compiled for another target than {builder._target.name}")
    with reading(name):
        return Declarations(_DebugReader(builder, Tables(data, name), data))


def symbol_types(data: bytes, name: str, target: Target) -> Callable[[str], Type | None]:
    """For `Machine`: a way to get the types of an object's functions and data, static ones too, by their symbols."""
    with reading(name):
        elf = Tables(data, name)
        if not any(section.name == ".debug_info" for section in elf.sections):
            return lambda symbol: None
        reader = _DebugReader(Storage(target), elf, None, statics=True)
        dies = [(key, die) for key, versions in reader.versions.items() for die, _ in versions.values()]
        keys = {symbol_of(die): key for key, die in dies if is_described(die)}

    def type_of(symbol: str) -> Type | None:
        meaning = reader.find(keys[symbol]) if symbol in keys else None
        return meaning.type if isinstance(meaning, Extern) and meaning.symbol == symbol else None

    return type_of


def is_for(elf: bytes, target: Target) -> bool:
    """Whether an ELF file is for this target, and not for another that has the same machine number."""
    return _has_machine_of(elf, target) and target.emulation.accepts_file(elf)


def _has_machine_of(elf: bytes, target: Target) -> bool:
    """Whether an ELF file has this target's class, byte order and machine."""
    return elf[4:6] == bytes([target.bits // 32, 1]) and int.from_bytes(elf[18:20], "little") == target.elf.machine


def _hidden(elf: Tables) -> set[str]:
    table = next((section for section in elf.sections if section.type == SYMTAB), None)
    if table is None:
        return set()
    others = (row[2 if elf.bits == 64 else 4] for row in elf.rows(table, SYMBOL_ROWS[elf.bits].format))
    return {symbol.name for symbol, other in zip(elf.symbols(SYMTAB), others, strict=True) if other & 3 in _UNSEEN}


class _DebugReader(Reader):
    def __init__(self, builder: Storage, elf: Tables, data: bytes | None, statics: bool = False) -> None:
        """`data` is the whole file, if its ABI may be another than the target's."""
        super().__init__(builder, Origin(elf.name))
        target = builder._target
        abi = data and target.emulation.abi_of(data)
        self.doubts = [Doubt(f"its ABI, {abi}", "floats")] if abi and abi != target.abi else []
        self.unit_doubts: dict[int, list[Doubt]] = {}  # by the offset of each source file's unit
        self.statics = statics  # whether what is static may be named
        self.made: dict[int, Type] = {}  # structs, unions and enums, by offset
        self.types: dict[tuple[int, ...], Type] = {}  # every type so far, so that a shared one is read once
        self.open: list[int] = []  # the offsets of the definitions whose fields are being read
        self.typedefs: dict[int, Any] = {}  # for each definition with no tag, the first typedef that names it
        self.versions: dict[str, dict[object, Any]] = {}  # a linked file has each name once for each source file
        symbols = elf.symbols(SYMTAB) + elf.symbols(_DYNAMIC_SYMBOLS)
        self.thread_local = {symbol.name for symbol in symbols if symbol.type == _THREAD_LOCAL}
        self.weak = {symbol.name for symbol in symbols if symbol.binding == _WEAK and not symbol.section}
        self.hidden = _hidden(elf) if elf.type == RELOCATABLE else set()
        for unit in units_of(elf):
            flags = attribute_of(unit, "producer", b"")  # gcc records its flags there
            flags = flags.decode(errors="replace").split() if isinstance(flags, bytes) else []
            self.unit_doubts[unit.cu.cu_offset] = [*self.doubts, *known_doubts(flags, target)]
            builder._fix(fixed_registers(flags, target))
            if attribute_of(unit, "dwo_name") or attribute_of(unit, "GNU_dwo_name"):
                raise Error(f"{elf.name} keeps its types in another file; compile it without -gsplit-dwarf")
            for die in entries_in(unit):
                self.list_names(die, None)

    def list_names(self, die: Any, parent: Any, depth: int = 0) -> None:
        name = name_of(die)
        if die.tag in TAGGED:
            if name:
                name = f"{TAGGED[die.tag]} {name}"
                self.own.append(name)
            if depth < MAX_NESTING:
                for child in entries_in(die):
                    self.list_names(child, die, depth + 1)
        elif die.tag == "DW_TAG_typedef":
            named = type_entry(die)
            for _ in _QUALIFIERS:  # a type has each qualifier at most once, and a damaged file may have a cycle
                named = type_entry(named) if named and named.tag in _QUALIFIERS else named
            if named and named.tag in TAGGED and not name_of(named):
                first = self.typedefs.setdefault(named.offset, die)
                if name_of(first):
                    self.own.append(name_of(first))
        elif die.tag == "DW_TAG_enumerator":
            if parent is None or TAGGED[parent.tag] != "enum":
                raise Damage(f"the constant {name!r} is in no enum")
        elif die.tag not in ("DW_TAG_subprogram", "DW_TAG_variable"):
            return
        if name:
            marks = ("decl_line", "byte_size", "const_value", "declaration", "external")
            self.versions.setdefault(name, {}).setdefault(
                str([attribute_of(die, mark) for mark in marks]), (die, parent)
            )
            self.names[name] = partial(self.agreed, name)

    def agreed(self, name: str) -> Meaning:
        """What a name means, if all of its best declarations agree."""

        def rank(die: Any) -> tuple[bool, bool]:
            return bool(attribute_of(die, "external")), not attribute_of(die, "declaration")

        versions = self.versions[name].values()
        best = max(rank(die) for die, _ in versions)
        with shallow(), reading(self.origin.file):
            first, *others = [self.meaning(die, parent) for die, parent in versions if rank(die) == best]
        if any(other != first for other in others):
            raise Error(f"its source files define {name} in different ways; include the object of just one")
        return first

    def meaning(self, die: Any, parent: Any) -> Meaning:
        name = name_of(die)
        if die.tag == "DW_TAG_enumerator":
            return self.constant(die, parent)
        if die.tag not in ("DW_TAG_subprogram", "DW_TAG_variable"):
            return self.type(die, name)
        symbol = symbol_of(die)
        if not attribute_of(die, "external") and not self.statics:
            raise Error(STATIC)
        if symbol in self.thread_local:
            raise Error(THREAD_LOCAL)
        weak, hidden = symbol in self.weak, symbol in self.hidden
        if die.tag == "DW_TAG_variable":
            kind = self.type(type_entry(die), name)
            if alignment_of(die) and alignment_of(die) < self.layout.align(kind):
                kind = self.typedef(name, kind, alignment_of(die))
            return Extern(symbol, kind, weak, hidden)
        if attribute_of(die, "declaration") and not attribute_of(die, "prototyped"):
            raise Error("its parameters are not recorded; declare it with B.extern")
        return Extern(symbol, self.function(die, name), weak, hidden, bool(attribute_of(die, "noreturn")))

    def constant(self, die: Any, enum: Any) -> int:
        base = self.layout.scalar(self.enum_base(enum))
        value = attribute_of(die, "const_value")
        if isinstance(value, list):  # a constant of 128 bits comes as its bytes
            value = int.from_bytes(bytes(value[:16]), "little")
        else:
            value = number_of(die, "const_value", least=-(1 << 63))
        return value % (1 << base.bits) if base and not base.signed else value

    def enum_base(self, die: Any) -> Type:
        if base := type_entry(die):
            return self.type(base, "")
        signed = any(number_of(child, "const_value", least=-(1 << 63)) < 0 for child in children_of(die, "enumerator"))
        return self.integer("enum", number_of(die, "byte_size", least=1), signed)

    def type(self, die: Any, place: str, pointed_at: bool = False) -> Type:
        """`place` names a struct that nothing else does."""
        if die is None:
            return types.void
        if (key := (die.offset, pointed_at, *self.open[-1:])) not in self.types:
            self.types[key] = bounded(self.new_type(die, place, pointed_at))
        return self.types[key]

    def new_type(self, die: Any, place: str, pointed_at: bool) -> Type:
        if die.tag in _QUALIFIERS:
            kind = self.type(type_entry(die), place, pointed_at)
            if die.tag == "DW_TAG_atomic_type" and not pointed_at and self.layout.size(kind) in (2, 4, 8):
                return self.aligned(kind, self.layout.size(kind))
            return const(kind) if die.tag == "DW_TAG_const_type" else kind
        if die.tag == "DW_TAG_typedef":
            return self.typedef(name_of(die), self.type(type_entry(die), place, pointed_at), alignment_of(die))
        if die.tag == "DW_TAG_pointer_type":
            if attribute_of(die, "address_class"):
                return Pointer(Opaque("memory in an address space of its own", 0, 1))
            return Pointer(self.type(type_entry(die), f"{place}.0", pointed_at=True))
        if die.tag == "DW_TAG_base_type":
            return self.base(name_of(die), number_of(die, "byte_size"), number_of(die, "encoding"))
        if die.tag == "DW_TAG_array_type":
            return self.array(die, place)
        if die.tag == "DW_TAG_subroutine_type":
            return self.function(die, place)
        if die.tag in TAGGED:
            return self.tagged(die, place, pointed_at)
        if not pointed_at:
            raise Error(f"it has a {die.tag}, which is not one of C's types")
        return Opaque(name_of(die) or str(die.tag), 0, 1)

    def base(self, name: str, size: int, encoding: int) -> Type:
        if encoding in _SIGNED + _UNSIGNED:
            return self.integer(name, size, encoding in _SIGNED)
        if encoding == _BOOLEAN and size == 1:
            return types.bool_
        if encoding == _FLOAT and size in (4, 8) and name != "long double":
            return types.f32 if size == 4 else types.f64
        part = size // 2 if encoding == _COMPLEX else size
        return Opaque(name, size, min(part, self.layout.model.max_align) if part == 8 else part & -part or 1)

    def array(self, die: Any, place: str) -> Type:
        kind = self.type(type_entry(die), f"{place}.0")
        for dimension in reversed(children_of(die, "subrange_type")):
            bound = dimension.attributes.get("DW_AT_count") or dimension.attributes.get("DW_AT_upper_bound")
            if bound and not ("data" in bound.form or "const" in bound.form):
                return Opaque("an array of variable length", 0, 1)
            last = wrap(number_of(dimension, "upper_bound", -1, least=-1) + 1, 64, False)
            kind = bounded(Array(kind, number_of(dimension, "count", last), flexible=not bound))
        if attribute_of(die, "GNU_vector"):
            size = number_of(die, "byte_size", 0) or self.layout.size(kind)
            return Opaque(f"a vector of {size} bytes", size, min(size & -size or 1, self.builder._target.stack_align))
        return kind

    def function(self, die: Any, place: str) -> Type:
        if attribute_of(die, "calling_convention", 1) != 1:
            return Opaque("a function with its own calling convention", 0, 1)
        listed = enumerate(children_of(die, "formal_parameter"), 1)
        params = [(name_of(param), self.type(type_entry(param), f"{place}.{n}")) for n, param in listed]
        if any(types.bare(kind) == types.void for _, kind in params):
            raise Damage(f"a parameter of the function at {die.offset:#x} has no type")
        variadic = bool(attribute_of(die, "prototyped") and children_of(die, "unspecified_parameters"))
        if not attribute_of(die, "prototyped") and attribute_of(die.cu.get_top_DIE(), "language") in _C:
            params = [(name, self.promoted(kind)) for name, kind in params]
        signature = self.signature(self.type(type_entry(die), f"{place}.0"), params, variadic)
        return self.trusted(signature, self.unit_doubts[die.cu.cu_offset])

    def promoted(self, kind: Type) -> Type:
        """How a parameter arrives at a function that was defined with no prototype."""
        scalar = self.layout.scalar(kind)
        if scalar and scalar.kind == "float":
            return types.f64
        return types.i32 if scalar and scalar.size < 4 else kind

    def tagged(self, die: Any, place: str, pointed_at: bool) -> Type:
        kind, tag = TAGGED[die.tag], name_of(die)
        # Within a struct, pointers go by tag. That ends every cycle, and leaves the rest of the file unread.
        by_tag = tag and kind != "enum" and pointed_at and self.open
        if attribute_of(die, "declaration") or die.offset in self.open or by_tag:
            return Tag(tag, self.scope, "union" if kind == "union" else "struct")
        if die.offset not in self.made:
            spelling = f"{kind} {tag}" if tag else None
            if typedef := self.typedefs.get(die.offset):
                tag, spelling = self.typedef_tag(name_of(typedef)), name_of(typedef)
            self.open.append(die.offset)
            try:
                self.made[die.offset] = self.define(die, kind, tag or place, spelling, typedef)
            finally:
                self.open.pop()
        return self.made[die.offset]

    def define(self, die: Any, kind: str, tag: str, spelling: str | None, typedef: Any) -> Type:
        if kind == "enum":
            constants = [(name_of(child), self.constant(child, die)) for child in children_of(die, "enumerator")]
            return self.enum(tag, constants, self.enum_base(die))
        members, size = children_of(die, "member"), number_of(die, "byte_size")
        fields, written, starts = [], [], []  # `written` has the types with their typedefs' alignments
        asked = placed = 1  # the most that any member asks for, and the most that any has if nothing is packed
        for index, member in enumerate(members):
            declared = self.type(type_entry(member), f"{tag}.{name_of(member) or index}")
            of, align = self.unlowered(declared), alignment_of(member) or 1
            start, room = bit_offset_of(member, self.layout.size(of)), 8 * self.layout.size(of)
            width = None if attribute_of(member, "bit_size") is None else number_of(member, "bit_size")
            if not 0 <= start <= 8 * size - (room if width is None else width) or (width or 0) > room:
                raise Damage(f"the field {name_of(member)!r} does not fit {kind} {tag}")
            exact = is_from_gcc(die) and alignment_of(member)
            placed = max(placed, exact or self.layout.align(declared))
            if start % (8 * align) == 0:
                of, asked = self.aligned(of, align), max(asked, align)
            if width is not None and not isinstance(of, Opaque):
                of = Bits(of, width)
                if not (scalar := self.layout.scalar(of)) or scalar.kind == "float" or (name_of(member) and not width):
                    raise Damage(f"the field {name_of(member)!r} of {kind} {tag} cannot be {of}")
            fields.append((name_of(member), of))
            written.append((name_of(member), of if width is not None else declared))
            starts.append(start)
        placed, whole = max(placed, asked), alignment_of(die)
        packed = size % placed or self.is_packed(written, Measured(size, placed, tuple(starts), placed, placed))
        if packed or (is_from_gcc(die) and 0 < whole < placed):
            placed = min(asked, whole or asked) if is_from_gcc(die) else asked
        align = max(placed, whole)
        measured = Measured(size, (typedef and alignment_of(typedef)) or align, tuple(starts), placed, align)
        if any(map(is_big_endian, members)):  # gcc marks the numbers, but not an enum beside them
            fields = [(name, self.big_endian(of)) for name, of in fields]
        record = self.record(kind, tag, spelling, fields, measured)
        return (
            replace(record, measured=measured._replace(complete=False)) if self.may_lack(record, measured) else record
        )

    def may_lack(self, record: Record, measured: Measured) -> bool:
        """Whether it has gaps that no alignment explains, and would be passed otherwise with bit-fields in them.

        Bit-fields with no name are not recorded, and gcc records no members for some transparent unions.
        """
        if not 0 < measured.size <= 16:
            return False
        gaps, end = [], 0
        for (_, kind), start in zip(record.fields, measured.bit_offsets, strict=True):
            if start > round_up(end, 8 * self.layout.align(kind)):
                gaps.append(end)
            end = max(end, start + (types.bit_width(kind) or 8 * self.layout.size(kind)))
        if 8 * measured.size > round_up(end, 8 * measured.own_align):
            gaps.append(end)
        if not gaps:
            return False
        fields = record.fields + (("", Bits(types.u8, 1)),) * len(gaps)
        filled = replace(record, fields=fields, measured=measured._replace(bit_offsets=(*measured.bit_offsets, *gaps)))
        signatures = [Signature(types.void, (("", kind),)) for kind in (record, filled)]
        try:
            plain, other = (self.builder._target.convention(each, self.layout).params[0] for each in signatures)
        except Error:  # it cannot be passed in any case
            return False
        return plain.pieces != other.pieces
