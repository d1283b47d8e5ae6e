"""Gathers what a `Machine` is given into one program: its target, its files, and the type of each name.

As in a linker, a member of an archive is taken only if something wants a name that it defines.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..errors import Error, placed_at
from ..lang.layout import Layout
from ..lang.types import Type
from ..objfile.archive import Member, is_archive, read_archive
from ..objfile.model import Object
from ..objfile.place import exports, needs_low_addresses, undefined
from ..objfile.read import ELF_MAGIC, ObjectFile, identity, read_object
from ..plugins import find_target, host_name, offers
from ..source import here

if TYPE_CHECKING:
    from ..target import Target


class Program:
    def __init__(self, target: Target, signatures: Mapping[str, Type | None]) -> None:
        self.target, self.layout = target, Layout(target.model)
        self.files: list[ObjectFile] = []
        self.objects: dict[int, Object] = {}  # by position in `files`
        self._signatures = signatures
        self._sources: list[Member] = []  # of `files`
        self._debug: dict[int, Callable[[str], Type | None]] = {}

    @property
    def needs_low_addresses(self) -> bool:
        """Whether some code is not position-independent, and so must lie in the lowest 2 GiB with all that it names."""
        return self.target.bits > 32 and needs_low_addresses(self.files)

    def type_of(self, name: str) -> Type | None:
        """From `signatures`, or else from a file that defines the name, or else from one that uses it."""
        if kind := self._signatures.get(name):
            return kind
        symbols = {n: file.symbols[name] for n, file in enumerate(self.files) if name in file.symbols}
        order = {n: (s.binding == "local", s.section is None, s.binding != "global") for n, s in symbols.items()}
        with placed_at(here()):
            return next(filter(None, (self._type_in(n, name) for n in sorted(order, key=order.__getitem__))), None)

    def _type_in(self, n: int, name: str) -> Type | None:
        if n in self.objects:
            symbol = self.objects[n].symbols.get(name)
            return symbol.type if symbol else None
        if n not in self._debug:
            from ..c.dwarf import symbol_types

            self._debug[n] = symbol_types(self._sources[n].data, self._sources[n].name, self.target)
        try:
            return self._debug[n](name)
        except Error:
            if self.files[n].symbols[name].section is None:  # a declaration need not be complete
                return None
            raise

    def _read(self, source: Member) -> ObjectFile:
        file = read_object(source.data, self.target, source.name)
        abi = self.target.emulation.abi_of(source.data)
        if abi not in (None, self.target.abi) and any(s.data and "x" in s.flags for s in file.sections.values()):
            raise Error(f"{source.name} is for the ABI {abi}, not for {self.target.abi}; compile it again")
        return file

    def _add(self, source: Member, file: ObjectFile) -> None:
        self._sources.append(source)
        self.files.append(file)

    def _pull(self, index: Mapping[str, Member], roots: Sequence[str], stubs: Collection[str]) -> None:
        """Take the members that define `roots`, then those that they need."""
        asked = set(stubs)
        while wanted := [name for name in (*roots, *undefined(self.files)) if name in index and name not in asked]:
            asked.update(wanted)
            for name in wanted:
                if name not in exports(self.files):
                    self._take(name, index)

    def _take(self, name: str, index: Mapping[str, Member]) -> None:
        source = index[name]
        if source in self._sources:
            return
        file = self._read(source)
        if name not in file.symbols or file.symbols[name].kind != "indirect":
            return self._add(source, file)
        # Its resolver would need a running C library, so leave that out, and give the name to a variant.
        variant = self._variant(file, name)
        if variant in index and index[variant] is source:
            self._add(source, file)
        elif variant in index:
            self._take(variant, index)
        self._alias(name, variant, file)

    def _variant(self, file: ObjectFile, name: str) -> str:
        """The plainest of the functions that an IFUNC chooses among, known by the end of its name."""
        for ending in self.target.emulation.variants:
            found = [other for other in file.symbols if other.endswith(f"_{ending}")]
            found = [other for other in found if other.lstrip("_") == f"{name.lstrip('_')}_{ending}"] or found
            if len(found) == 1:
                return found[0]
        return ""

    def _alias(self, name: str, variant: str, chooser: ObjectFile) -> None:
        for file in sorted(self.files, key=lambda file: file is not chooser):
            symbol = file.symbols.get(variant)
            if symbol and symbol.section and (file is chooser or symbol.binding != "local"):
                chooser.symbols[name] = replace(chooser.symbols[name], kind="function", section=None)
                file.symbols[name] = replace(symbol, name=name, binding="weak")
                return
        fix = f"call one of the functions that it chooses among, or name one {name}_generic"
        raise Error(f"{name!r} in {chooser.name} is an IFUNC, whose resolver Machine does not run; {fix}")


def load_program(
    inputs: Sequence[Any],
    signatures: Mapping[str, Type | None] | None = None,
    target: str | None = None,
    stubs: Collection[str] = (),
) -> Program:
    """`inputs` are objects, paths and bytes. What is named in `stubs` is not taken from an archive."""
    with placed_at(here()):
        signatures = _checked({} if signatures is None else signatures)
        sources = [_source(given, n) for n, given in enumerate(inputs, 1)]
        archives = [read_archive(source.data, source.name) for source in sources if is_archive(source.data)]
        objects = [given for given in inputs if isinstance(given, Object)]
        loose = [source for source in sources if not is_archive(source.data)]
        members = [member for archive in archives for member in archive.members if member.data.startswith(ELF_MAGIC)]
        program = Program(_target(objects, target, loose + members, sources), signatures)

        for given, source in zip(inputs, sources, strict=True):
            if isinstance(given, Object):
                program.objects[len(program.files)] = given
                program.layout.tagged = given.layout.tagged | program.layout.tagged
            if not is_archive(source.data):
                program._add(source, program._read(source))
        for kind in filter(None, signatures.values()):
            program.layout.note(kind)

        index = {name: member for archive in reversed(archives) for name, member in archive.definers.items()}
        roots = list(signatures)
        if not loose and not roots:  # nothing says what is wanted, so take all that can be called
            described = {member.name for member in members if b".debug_info\0" in member.data}
            roots = [name for name, member in index.items() if member.name in described]
        program._pull(index, roots, stubs)
        for file in program.files:
            for name, symbol in list(file.symbols.items()):
                if symbol.kind == "indirect":
                    program._alias(name, program._variant(file, name), file)
                elif symbol.section is None and (name in stubs or name in signatures):
                    symbol.binding = "global"  # a weak name would be null, and its stub never reached
        return program


def _checked(signatures: Any) -> dict[str, Type | None]:
    if not isinstance(signatures, Mapping):
        raise Error(f'signatures must be a dict, as {{"f": sig(u32, x=u32)}}, not {signatures!r}')
    for name, kind in signatures.items():
        if not isinstance(name, str) or not isinstance(kind, Type | None):
            raise Error(f'signatures gives names their types, as {{"f": sig(u32, x=u32)}}, but has {name!r}: {kind!r}')
    return dict(signatures)


def _source(given: Any, position: int) -> Member:
    if isinstance(given, Object):
        return Member("the object" if position == 1 else f"object {position}", given.elf())
    if isinstance(given, bytes | bytearray | memoryview):
        return Member(f"input {position}", bytes(given))
    if not isinstance(given, str | os.PathLike):
        raise Error(f"Machine needs an object from spasm.build or B.finish(), a path or a file's bytes, not {given!r}")
    name = os.fsdecode(given)
    if not os.path.isfile(name):
        raise Error(f"cannot read {name}: {'it is not a file' if os.path.exists(name) else 'there is no such file'}")
    try:
        with open(name, "rb") as file:
            return Member(name, file.read())
    except OSError as error:
        raise Error(f"cannot read {name}: {error.strerror}") from None


def _target(objects: list[Object], name: str | None, files: list[Member], sources: list[Member]) -> Target:
    named = None if name is None else find_target(name)
    if objects:
        target = objects[0].target
        if named and named.name != target.name and str(name).lower() != target.family:
            raise Error(f"the object is for {target.name}, not for {name}; leave target= out")
        return target
    if not sources:
        raise Error("Machine needs an object from spasm.build or B.finish(), or the path of an object file")
    if not files:
        raise Error(f"{sources[0].name} holds no ELF file")
    first = files[0]
    found = identity(first.data, first.name)
    if named is None or str(name).lower() == named.family:
        fitting = (t for t in _targets(named.family if named else None) if (t.elf.machine, t.bits) == found)
        named = next(fitting, named)
    if named is None:
        raise Error(f"{first.name} is for no target of SPASM's (it has {found[1]} bits, and ELF machine {found[0]})")
    if (named.elf.machine, named.bits) != found:
        return named  # reading the file will say so
    try:
        return find_target(named.name, abi=named.emulation.abi_of(first.data))
    except Error as error:
        raise Error(f"cannot run {first.name}: {error.message}") from None


def _targets(family: str | None) -> Iterator[Target]:
    """Each is imported only when it is reached, and this machine's is the likeliest."""
    for offer in sorted(offers(), key=lambda offer: host_name().lower() not in (offer.name, *offer.aliases)):
        if family in (None, offer.family):
            yield find_target(offer.name)
