"""`B.include_dwarf`: turns an object's debug information into SPASM's types.

DWARF gives every size and offset, but an alignment only where the source asked for one. The rest follow from
the target's rules, and a struct whose fields break those rules is taken to be packed.
"""

from __future__ import annotations

import inspect
import io
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from elftools.dwarf.dwarfinfo import DebugSectionDescriptor, DwarfConfig, DWARFInfo

from ..base import types
from ..base.errors import Error
from ..base.limits import MAX_ALIGN, MAX_NESTING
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
from .flags import Doubt, fixed_registers, known_doubts

_TAGGED = {"DW_TAG_structure_type": "struct", "DW_TAG_union_type": "union", "DW_TAG_enumeration_type": "enum"}
_QUALIFIERS = ("DW_TAG_const_type", "DW_TAG_volatile_type", "DW_TAG_restrict_type", "DW_TAG_atomic_type")
_BOOLEAN, _COMPLEX, _FLOAT, _SIGNED, _UNSIGNED = 2, 3, 4, (5, 6), (7, 8, 16)  # DW_ATE_...
_ASSEMBLY = 0x8001  # DW_LANG_Mips_Assembler, which all assemblers use
_PLUS_CONSTANT = 0x23  # DW_OP_plus_uconst
_DYNAMIC_SYMBOLS, _THREAD_LOCAL = 11, 6  # SHT_DYNSYM and STT_TLS
_WEAK, _UNSEEN = 2, (1, 2)  # STB_WEAK; STV_INTERNAL and STV_HIDDEN
_BIG_ENDIAN = 1  # DW_END_big
_C = (1, 2, 0xC, 0x1D, 0x2C)  # DW_LANG_C89, C, C99, C11 and C17
_READ = ("info", "abbrev", "str", "line_str", "str_offsets", "addr", "loclists", "rnglists")  # .debug_ sections


class _Damage(Exception):
    """Entries that parse, but that make no sense."""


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
    with _reading(name):
        return Declarations(_DebugReader(builder, Tables(data, name), data))


def symbol_types(data: bytes, name: str, target: Target) -> Callable[[str], Type | None]:
    """For `Machine`: a way to get the types of an object's functions and data, static ones too, by their symbols."""
    with _reading(name):
        elf = Tables(data, name)
        if not any(section.name == ".debug_info" for section in elf.sections):
            return lambda symbol: None
        reader = _DebugReader(Storage(target), elf, None, statics=True)
        dies = [(key, die) for key, versions in reader.versions.items() for die, _ in versions.values()]
        keys = {_symbol(die): key for key, die in dies if _is_described(die)}

    def type_of(symbol: str) -> Type | None:
        meaning = reader.find(keys[symbol]) if symbol in keys else None
        return meaning.type if isinstance(meaning, Extern) and meaning.symbol == symbol else None

    return type_of


def _symbol(die: Any) -> str:
    return _name(die, "linkage_name") or _name(die, "MIPS_linkage_name") or _name(die)


def _is_described(die: Any) -> bool:
    """An assembler lists its functions too, though it knows nothing of their types."""
    in_assembly = _get(die.cu.get_top_DIE(), "language") == _ASSEMBLY
    return die.tag in ("DW_TAG_subprogram", "DW_TAG_variable") and not in_assembly


def is_for(elf: bytes, target: Target) -> bool:
    """Whether an ELF file is for this target, and not for another that has the same machine number."""
    return _has_machine_of(elf, target) and target.emulation.accepts_file(elf)


def _has_machine_of(elf: bytes, target: Target) -> bool:
    """Whether an ELF file has this target's class, byte order and machine."""
    return elf[4:6] == bytes([target.bits // 32, 1]) and int.from_bytes(elf[18:20], "little") == target.elf.machine


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except (Error, RecursionError):
        raise
    except _Damage as damage:
        raise Error(f"the debug information of {name} is damaged: {damage}") from None
    except Exception as error:  # pyelftools meets a damaged file with any kind
        raise Error(f"the debug information of {name} is damaged, or of a form not known: {error!r}") from None


def _units(elf: Tables) -> list[Any]:
    """pyelftools is given only the sections that hold types, already checked and relocated."""
    names = [section.name for section in elf.sections]
    if ".debug_info" not in names:
        raise Error(f"{elf.name} has no debug information; compile it with -g")
    if names.count(".debug_info") > 1 or ".debug_types" in names:
        raise Error(f"{elf.name} keeps its types apart; compile it without -fdebug-types-section")
    wanted = [names.index(name) for word in _READ if (name := f".debug_{word}") in names]
    contents = {number: bytearray(elf.contents(elf.sections[number])) for number in wanted}
    if elf.type == RELOCATABLE:
        _relocate(elf, {n: data for n, data in contents.items() if names[n] in (".debug_info", ".debug_str_offsets")})
    # DWARFInfo has a parameter for each section, and newer versions of pyelftools have more.
    sections: dict[str, Any] = dict.fromkeys(inspect.signature(DWARFInfo).parameters)
    sections["config"] = DwarfConfig(True, "", elf.bits // 8)
    for n, data in contents.items():
        sections[f"{names[n][1:]}_sec"] = DebugSectionDescriptor(io.BytesIO(data), names[n], 0, len(data), 0)
    return [unit.get_top_DIE() for unit in DWARFInfo(**sections).iter_CUs()]


def _relocate(elf: Tables, contents: dict[int, bytearray]) -> None:
    """Only the relocations between debug sections matter, and on every target those are alike."""
    debug = {number for number, section in enumerate(elf.sections) if section.name.startswith(".debug_")}
    symbols = {n: symbol.value for n, symbol in enumerate(elf.symbols(SYMTAB)) if symbol.section in debug}
    for number, table in elf.relocation_tables():
        if number not in contents:
            continue
        for offset, symbol, _, addend in elf.relocations(table):
            if symbol in symbols:
                data, at = contents[number], slice(offset, offset + 4)
                value = symbols[symbol] + (int.from_bytes(data[at], "little") if addend is None else addend)
                if at.stop > len(data) or value >> 32:
                    raise _Damage(f"the relocation at {elf.sections[number].name}+{offset:#x} is out of range")
                data[at] = value.to_bytes(4, "little")


def _get(die: Any, attribute: str, default: Any = None) -> Any:
    found = die.attributes.get(f"DW_AT_{attribute}")
    return default if found is None else found.value


def _number(die: Any, attribute: str, default: int | None = None, least: int = 0) -> int:
    value = _get(die, attribute, default)
    if not isinstance(value, int) or not least <= value < 1 << 64:
        raise _Damage(f"the entry at {die.offset:#x} has no valid DW_AT_{attribute}")
    return int(value)


def _alignment(die: Any) -> int:
    """The alignment that an entry asks for, or 0."""
    align = _number(die, "alignment", 0)
    if align & align - 1 or align > MAX_ALIGN << 4:  # gcc allows that much
        raise _Damage(f"the entry at {die.offset:#x} has an alignment of {align}")
    return align


def _name(die: Any, attribute: str = "name") -> str:
    if not isinstance(name := _get(die, attribute, b""), bytes):
        raise _Damage(f"the name of the entry at {die.offset:#x} is not in this file")
    return name.decode(errors="replace")


def _type_of(die: Any) -> Any:
    return die.get_DIE_from_attribute("DW_AT_type") if "DW_AT_type" in die.attributes else None


def _inside(die: Any) -> Iterator[Any]:
    """An entry's children. pyelftools' own walk recurses, and never ends if a sibling is said to come earlier."""
    at, depth = die.offset + die.size, int(bool(die.has_children))
    while depth:
        child = die.cu.get_DIE_from_refaddr(at)
        if depth == 1 and not child.is_null():
            yield child
        sibling, at = child.attributes.get("DW_AT_sibling"), at + child.size
        if child.has_children and sibling and sibling.form == "DW_FORM_ref4" and die.cu.cu_offset + sibling.value > at:
            at = die.cu.cu_offset + sibling.value
        elif child.is_null():
            depth -= 1
        elif child.has_children:
            depth += 1


def _children(die: Any, tag: str) -> list[Any]:
    return [child for child in _inside(die) if child.tag == f"DW_TAG_{tag}"]


def _bit_offset(member: Any, size: int) -> int:
    if _get(member, "data_bit_offset") is not None:
        return _number(member, "data_bit_offset")
    offset = _get(member, "data_member_location", 0)
    if not isinstance(offset, int):
        if not isinstance(offset, list) or offset[:1] != [_PLUS_CONSTANT]:
            raise Error(f"the field {_name(member)!r} has no fixed offset")
        offset = sum((byte & 127) << 7 * index for index, byte in enumerate(offset[1:11]))
    if _get(member, "bit_offset") is None:
        return int(8 * offset)
    from_top = wrap(_number(member, "bit_offset", least=-(1 << 63)), 64, True)  # clang writes it as unsigned
    return int(8 * (offset + _number(member, "byte_size", size)) - from_top - _number(member, "bit_size"))


def _hidden(elf: Tables) -> set[str]:
    table = next((section for section in elf.sections if section.type == SYMTAB), None)
    if table is None:
        return set()
    others = (row[2 if elf.bits == 64 else 4] for row in elf.rows(table, SYMBOL_ROWS[elf.bits].format))
    return {symbol.name for symbol, other in zip(elf.symbols(SYMTAB), others, strict=True) if other & 3 in _UNSEEN}


def _is_from_gcc(die: Any) -> bool:
    """gcc records the alignment that a struct or a field has, and clang the one that it asks for."""
    producer = _get(die.cu.get_top_DIE(), "producer")
    return isinstance(producer, bytes) and producer.startswith(b"GNU")


def _is_big_endian(die: Any) -> bool:
    """Whether a field is a scalar in that order, or an array of them."""
    for _ in range(MAX_NESTING):
        if die is None or die.tag in (*_TAGGED, "DW_TAG_pointer_type") or _get(die, "endianity"):
            break
        die = _type_of(die)
    return die is not None and _get(die, "endianity") == _BIG_ENDIAN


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
        for unit in _units(elf):
            flags = _get(unit, "producer", b"")  # gcc records its flags there
            flags = flags.decode(errors="replace").split() if isinstance(flags, bytes) else []
            self.unit_doubts[unit.cu.cu_offset] = [*self.doubts, *known_doubts(flags, target)]
            builder._fixed |= fixed_registers(flags, target)
            if _get(unit, "dwo_name") or _get(unit, "GNU_dwo_name"):
                raise Error(f"{elf.name} keeps its types in another file; compile it without -gsplit-dwarf")
            for die in _inside(unit):
                self.list_names(die, None)

    def list_names(self, die: Any, parent: Any, depth: int = 0) -> None:
        name = _name(die)
        if die.tag in _TAGGED:
            if name:
                name = f"{_TAGGED[die.tag]} {name}"
                self.own.append(name)
            if depth < MAX_NESTING:
                for child in _inside(die):
                    self.list_names(child, die, depth + 1)
        elif die.tag == "DW_TAG_typedef":
            named = _type_of(die)
            for _ in _QUALIFIERS:  # a type has each qualifier at most once, and a damaged file may have a cycle
                named = _type_of(named) if named and named.tag in _QUALIFIERS else named
            if named and named.tag in _TAGGED and not _name(named):
                first = self.typedefs.setdefault(named.offset, die)
                if _name(first):
                    self.own.append(_name(first))
        elif die.tag == "DW_TAG_enumerator":
            if parent is None or _TAGGED[parent.tag] != "enum":
                raise _Damage(f"the constant {name!r} is in no enum")
        elif die.tag not in ("DW_TAG_subprogram", "DW_TAG_variable"):
            return
        if name:
            marks = ("decl_line", "byte_size", "const_value", "declaration", "external")
            self.versions.setdefault(name, {}).setdefault(str([_get(die, mark) for mark in marks]), (die, parent))
            self.names[name] = partial(self.agreed, name)

    def agreed(self, name: str) -> Meaning:
        """What a name means, if all of its best declarations agree."""

        def rank(die: Any) -> tuple[bool, bool]:
            return bool(_get(die, "external")), not _get(die, "declaration")

        versions = self.versions[name].values()
        best = max(rank(die) for die, _ in versions)
        with shallow(), _reading(self.origin.file):
            first, *others = [self.meaning(die, parent) for die, parent in versions if rank(die) == best]
        if any(other != first for other in others):
            raise Error(f"its source files define {name} in different ways; include the object of just one")
        return first

    def meaning(self, die: Any, parent: Any) -> Meaning:
        name = _name(die)
        if die.tag == "DW_TAG_enumerator":
            return self.constant(die, parent)
        if die.tag not in ("DW_TAG_subprogram", "DW_TAG_variable"):
            return self.type(die, name)
        symbol = _symbol(die)
        if not _get(die, "external") and not self.statics:
            raise Error(STATIC)
        if symbol in self.thread_local:
            raise Error(THREAD_LOCAL)
        weak, hidden = symbol in self.weak, symbol in self.hidden
        if die.tag == "DW_TAG_variable":
            kind = self.type(_type_of(die), name)
            if _alignment(die) and _alignment(die) < self.layout.align(kind):
                kind = self.typedef(name, kind, _alignment(die))
            return Extern(symbol, kind, weak, hidden)
        if _get(die, "declaration") and not _get(die, "prototyped"):
            raise Error("its parameters are not recorded; declare it with B.extern")
        return Extern(symbol, self.function(die, name), weak, hidden, bool(_get(die, "noreturn")))

    def constant(self, die: Any, enum: Any) -> int:
        base = self.layout.scalar(self.enum_base(enum))
        value = _get(die, "const_value")
        if isinstance(value, list):  # a constant of 128 bits comes as its bytes
            value = int.from_bytes(bytes(value[:16]), "little")
        else:
            value = _number(die, "const_value", least=-(1 << 63))
        return value % (1 << base.bits) if base and not base.signed else value

    def enum_base(self, die: Any) -> Type:
        if base := _type_of(die):
            return self.type(base, "")
        signed = any(_number(child, "const_value", least=-(1 << 63)) < 0 for child in _children(die, "enumerator"))
        return self.integer("enum", _number(die, "byte_size", least=1), signed)

    def type(self, die: Any, place: str, pointed_at: bool = False) -> Type:
        """`place` names a struct that nothing else does."""
        if die is None:
            return types.void
        if (key := (die.offset, pointed_at, *self.open[-1:])) not in self.types:
            self.types[key] = bounded(self.new_type(die, place, pointed_at))
        return self.types[key]

    def new_type(self, die: Any, place: str, pointed_at: bool) -> Type:
        if die.tag in _QUALIFIERS:
            kind = self.type(_type_of(die), place, pointed_at)
            if die.tag == "DW_TAG_atomic_type" and not pointed_at and self.layout.size(kind) in (2, 4, 8):
                return self.aligned(kind, self.layout.size(kind))
            return const(kind) if die.tag == "DW_TAG_const_type" else kind
        if die.tag == "DW_TAG_typedef":
            return self.typedef(_name(die), self.type(_type_of(die), place, pointed_at), _alignment(die))
        if die.tag == "DW_TAG_pointer_type":
            if _get(die, "address_class"):
                return Pointer(Opaque("memory in an address space of its own", 0, 1))
            return Pointer(self.type(_type_of(die), f"{place}.0", pointed_at=True))
        if die.tag == "DW_TAG_base_type":
            return self.base(_name(die), _number(die, "byte_size"), _number(die, "encoding"))
        if die.tag == "DW_TAG_array_type":
            return self.array(die, place)
        if die.tag == "DW_TAG_subroutine_type":
            return self.function(die, place)
        if die.tag in _TAGGED:
            return self.tagged(die, place, pointed_at)
        if not pointed_at:
            raise Error(f"it has a {die.tag}, which is not one of C's types")
        return Opaque(_name(die) or str(die.tag), 0, 1)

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
        kind = self.type(_type_of(die), f"{place}.0")
        for dimension in reversed(_children(die, "subrange_type")):
            bound = dimension.attributes.get("DW_AT_count") or dimension.attributes.get("DW_AT_upper_bound")
            if bound and not ("data" in bound.form or "const" in bound.form):
                return Opaque("an array of variable length", 0, 1)
            last = wrap(_number(dimension, "upper_bound", -1, least=-1) + 1, 64, False)
            kind = bounded(Array(kind, _number(dimension, "count", last), flexible=not bound))
        if _get(die, "GNU_vector"):
            size = _number(die, "byte_size", 0) or self.layout.size(kind)
            return Opaque(f"a vector of {size} bytes", size, min(size & -size or 1, self.builder._target.stack_align))
        return kind

    def function(self, die: Any, place: str) -> Type:
        if _get(die, "calling_convention", 1) != 1:
            return Opaque("a function with its own calling convention", 0, 1)
        listed = enumerate(_children(die, "formal_parameter"), 1)
        params = [(_name(param), self.type(_type_of(param), f"{place}.{n}")) for n, param in listed]
        if any(types.bare(kind) == types.void for _, kind in params):
            raise _Damage(f"a parameter of the function at {die.offset:#x} has no type")
        variadic = bool(_get(die, "prototyped") and _children(die, "unspecified_parameters"))
        if not _get(die, "prototyped") and _get(die.cu.get_top_DIE(), "language") in _C:
            params = [(name, self.promoted(kind)) for name, kind in params]
        signature = self.signature(self.type(_type_of(die), f"{place}.0"), params, variadic)
        return self.trusted(signature, self.unit_doubts[die.cu.cu_offset])

    def promoted(self, kind: Type) -> Type:
        """How a parameter arrives at a function that was defined with no prototype."""
        scalar = self.layout.scalar(kind)
        if scalar and scalar.kind == "float":
            return types.f64
        return types.i32 if scalar and scalar.size < 4 else kind

    def tagged(self, die: Any, place: str, pointed_at: bool) -> Type:
        kind, tag = _TAGGED[die.tag], _name(die)
        # Within a struct, pointers go by tag. That ends every cycle, and leaves the rest of the file unread.
        by_tag = tag and kind != "enum" and pointed_at and self.open
        if _get(die, "declaration") or die.offset in self.open or by_tag:
            return Tag(tag, self.scope, "union" if kind == "union" else "struct")
        if die.offset not in self.made:
            spelling = f"{kind} {tag}" if tag else None
            if typedef := self.typedefs.get(die.offset):
                tag, spelling = self.typedef_tag(_name(typedef)), _name(typedef)
            self.open.append(die.offset)
            try:
                self.made[die.offset] = self.define(die, kind, tag or place, spelling, typedef)
            finally:
                self.open.pop()
        return self.made[die.offset]

    def define(self, die: Any, kind: str, tag: str, spelling: str | None, typedef: Any) -> Type:
        if kind == "enum":
            constants = [(_name(child), self.constant(child, die)) for child in _children(die, "enumerator")]
            return self.enum(tag, constants, self.enum_base(die))
        members, size = _children(die, "member"), _number(die, "byte_size")
        fields, written, starts = [], [], []  # `written` has the types with their typedefs' alignments
        asked = placed = 1  # the most that any member asks for, and the most that any has if nothing is packed
        for index, member in enumerate(members):
            declared = self.type(_type_of(member), f"{tag}.{_name(member) or index}")
            of, align = self.unlowered(declared), _alignment(member) or 1
            start, room = _bit_offset(member, self.layout.size(of)), 8 * self.layout.size(of)
            width = None if _get(member, "bit_size") is None else _number(member, "bit_size")
            if not 0 <= start <= 8 * size - (room if width is None else width) or (width or 0) > room:
                raise _Damage(f"the field {_name(member)!r} does not fit {kind} {tag}")
            exact = _is_from_gcc(die) and _alignment(member)
            placed = max(placed, exact or self.layout.align(declared))
            if start % (8 * align) == 0:
                of, asked = self.aligned(of, align), max(asked, align)
            if width is not None and not isinstance(of, Opaque):
                of = Bits(of, width)
                if not (scalar := self.layout.scalar(of)) or scalar.kind == "float" or (_name(member) and not width):
                    raise _Damage(f"the field {_name(member)!r} of {kind} {tag} cannot be {of}")
            fields.append((_name(member), of))
            written.append((_name(member), of if width is not None else declared))
            starts.append(start)
        placed, whole = max(placed, asked), _alignment(die)
        packed = size % placed or self.is_packed(written, Measured(size, placed, tuple(starts), placed, placed))
        if packed or (_is_from_gcc(die) and 0 < whole < placed):
            placed = min(asked, whole or asked) if _is_from_gcc(die) else asked
        align = max(placed, whole)
        measured = Measured(size, (typedef and _alignment(typedef)) or align, tuple(starts), placed, align)
        if any(map(_is_big_endian, members)):  # gcc marks the numbers, but not an enum beside them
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
