"""Finds the entries of an object's debug information, and reads their attributes without trusting the file."""

from __future__ import annotations

import inspect
import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from elftools.dwarf.dwarfinfo import DebugSectionDescriptor, DwarfConfig, DWARFInfo

from ..base.errors import Error
from ..base.limits import MAX_ALIGN, MAX_NESTING
from ..base.numbers import wrap
from ..objfile.elf.tables import RELOCATABLE, Tables
from ..objfile.elf.write import SYMTAB

TAGGED = {"DW_TAG_structure_type": "struct", "DW_TAG_union_type": "union", "DW_TAG_enumeration_type": "enum"}
_ASSEMBLY = 0x8001  # DW_LANG_Mips_Assembler, which all assemblers use
_PLUS_CONSTANT = 0x23  # DW_OP_plus_uconst
_BIG_ENDIAN = 1  # DW_END_big
_READ = ("info", "abbrev", "str", "line_str", "str_offsets", "addr", "loclists", "rnglists")  # .debug_ sections


class Damage(Exception):
    """Entries that parse, but that make no sense."""


@contextmanager
def reading(name: str) -> Iterator[None]:
    try:
        yield
    except (Error, RecursionError):
        raise
    except Damage as damage:
        raise Error(f"the debug information of {name} is damaged: {damage}") from None
    except Exception as error:  # pyelftools meets a damaged file with any kind
        raise Error(f"the debug information of {name} is damaged, or of a form not known: {error!r}") from None


def units_of(elf: Tables) -> list[Any]:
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
                    raise Damage(f"the relocation at {elf.sections[number].name}+{offset:#x} is out of range")
                data[at] = value.to_bytes(4, "little")


def attribute_of(die: Any, attribute: str, default: Any = None) -> Any:
    found = die.attributes.get(f"DW_AT_{attribute}")
    return default if found is None else found.value


def number_of(die: Any, attribute: str, default: int | None = None, least: int = 0) -> int:
    value = attribute_of(die, attribute, default)
    if not isinstance(value, int) or not least <= value < 1 << 64:
        raise Damage(f"the entry at {die.offset:#x} has no valid DW_AT_{attribute}")
    return int(value)


def alignment_of(die: Any) -> int:
    """The alignment that an entry asks for, or 0."""
    align = number_of(die, "alignment", 0)
    if align & align - 1 or align > MAX_ALIGN << 4:  # gcc allows that much
        raise Damage(f"the entry at {die.offset:#x} has an alignment of {align}")
    return align


def name_of(die: Any, attribute: str = "name") -> str:
    if not isinstance(name := attribute_of(die, attribute, b""), bytes):
        raise Damage(f"the name of the entry at {die.offset:#x} is not in this file")
    return name.decode(errors="replace")


def type_entry(die: Any) -> Any:
    return die.get_DIE_from_attribute("DW_AT_type") if "DW_AT_type" in die.attributes else None


def entries_in(die: Any) -> Iterator[Any]:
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


def children_of(die: Any, tag: str) -> list[Any]:
    return [child for child in entries_in(die) if child.tag == f"DW_TAG_{tag}"]


def bit_offset_of(member: Any, size: int) -> int:
    if attribute_of(member, "data_bit_offset") is not None:
        return number_of(member, "data_bit_offset")
    offset = attribute_of(member, "data_member_location", 0)
    if not isinstance(offset, int):
        if not isinstance(offset, list) or offset[:1] != [_PLUS_CONSTANT]:
            raise Error(f"the field {name_of(member)!r} has no fixed offset")
        offset = sum((byte & 127) << 7 * index for index, byte in enumerate(offset[1:11]))
    if attribute_of(member, "bit_offset") is None:
        return int(8 * offset)
    from_top = wrap(number_of(member, "bit_offset", least=-(1 << 63)), 64, True)  # clang writes it as unsigned
    return int(8 * (offset + number_of(member, "byte_size", size)) - from_top - number_of(member, "bit_size"))


def is_from_gcc(die: Any) -> bool:
    """gcc records the alignment that a struct or a field has, and clang the one that it asks for."""
    producer = attribute_of(die.cu.get_top_DIE(), "producer")
    return isinstance(producer, bytes) and producer.startswith(b"GNU")


def is_big_endian(die: Any) -> bool:
    """Whether a field is a scalar in that order, or an array of them."""
    for _ in range(MAX_NESTING):
        if die is None or die.tag in (*TAGGED, "DW_TAG_pointer_type") or attribute_of(die, "endianity"):
            break
        die = type_entry(die)
    return die is not None and attribute_of(die, "endianity") == _BIG_ENDIAN


def symbol_of(die: Any) -> str:
    return name_of(die, "linkage_name") or name_of(die, "MIPS_linkage_name") or name_of(die)


def is_described(die: Any) -> bool:
    """An assembler lists its functions too, though it knows nothing of their types."""
    in_assembly = attribute_of(die.cu.get_top_DIE(), "language") == _ASSEMBLY
    return die.tag in ("DW_TAG_subprogram", "DW_TAG_variable") and not in_assembly
