"""Reads what `Machine` or the linker is given: objects, archives, and the target that they are for.

A member of an archive is taken only if something wants a name that it defines, wherever the archive stands.
"""

from __future__ import annotations

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

from ..base.errors import Error
from ..base.limits import shown
from ..objfile.elf.read import ObjectFile, read_object
from ..objfile.elf.tables import ELF_MAGIC, Tables, check_size, read_file
from ..plugins import find_target, host_name, offers
from ..script.object import Object
from ..target.target import Target
from .archive import Member, is_archive, read_archive


class Sources:
    """The inputs, sorted into objects that stand alone and the members of archives."""

    def __init__(self, every: Sequence[Member]) -> None:
        archives = [read_archive(source.data, source.name) for source in every if is_archive(source.data)]
        self.every = every
        self.loose = [source for source in every if not is_archive(source.data)]
        self.members = [m for archive in archives for m in archive.members if m.data.startswith(ELF_MAGIC)]
        self.index = {name: member for archive in reversed(archives) for name, member in archive.definers.items()}


class Inputs:
    """The files that make up one program."""

    def __init__(self, target: Target, linking: bool = False) -> None:
        self.target = target
        self.files: list[ObjectFile] = []
        self._sources: list[Member] = []  # what each of `files` was read from
        self._linking = linking
        self._taken: set[int] = set()  # the id of each of `_sources`
        self._defined: set[str] = set()  # the global names that the files define
        self._wanted: list[str] = []  # the global names that the files need

    def add(self, source: Member) -> None:
        self._add(source, self._read(source))

    def choose_variants(self) -> None:
        for file in self.files:
            for name, symbol in list(file.symbols.items()):
                if symbol.kind == "indirect":
                    self._alias(name, self._variant(file, name), file)

    def _read(self, source: Member) -> ObjectFile:
        file = None
        if self._linking:
            with suppress(Error):  # debug sections that cannot be relocated should not stop a link
                file = read_object(source.data, self.target, source.name, debug=True)
        file = file or read_object(source.data, self.target, source.name)
        abi = self.target.emulation.abi_of(source.data)
        problem = ""
        if self._linking and not self.target.emulation.accepts_file(source.data):
            problem = f"another kind of CPU, not for {self.target.name}"
        elif abi not in (None, self.target.abi):
            problem = f"the ABI {abi}, not for {self.target.abi}"
        if problem and any(s.data and "x" in s.flags for s in file.sections.values()):
            shared = [name for name, symbol in file.symbols.items() if symbol.section and symbol.binding != "local"]
            shared.sort(key=lambda name: not any(name in other.symbols for other in self.files))
            what = f"{shared[0]!r} in {source.name}" if shared else source.name
            other = f" as {self.files[0].name} is" if self.files else ""
            raise Error(f"{what} is for {problem}{other}; compile it again")
        return file

    def _add(self, source: Member, file: ObjectFile) -> None:
        self._sources.append(source)
        self.files.append(file)
        self._taken.add(id(source))
        self._defined.update(name for name, s in file.symbols.items() if s.section is not None and s.binding != "local")
        self._wanted += [name for name, s in file.symbols.items() if s.section is None and s.binding != "weak"]

    def pull(self, index: Mapping[str, Member], roots: Sequence[str], stubs: Collection[str] = ()) -> None:
        """Take the members that define `roots`, then those that they need."""
        asked = set(stubs)
        for name in chain(roots, self._wanted):  # each member that is taken adds to `_wanted`
            if name in index and name not in asked and name not in self._defined:
                asked.add(name)
                self._take(name, index)

    def _take(self, name: str, index: Mapping[str, Member], chosen: bool = False) -> None:
        source = index[name]
        if id(source) in self._taken:
            return
        file = self._read(source)
        if chosen or name not in file.symbols or file.symbols[name].kind != "indirect":
            return self._add(source, file)
        # Its resolver would need a running C library, so leave that out, and give the name to a variant.
        variant = self._variant(file, name)
        if variant in index and index[variant] is source:
            self._add(source, file)
        elif variant in index:
            self._take(variant, index, chosen=True)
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
        raise Error(f"{name!r} in {chooser.name} is an IFUNC, whose resolver SPASM does not run; {fix}")


def read_source(given: Any, position: int, user: str) -> Member:
    if isinstance(given, Object):
        return Member("the object" if position == 1 else f"object {position}", given.elf())
    if isinstance(given, bytes | bytearray | memoryview):
        check_size(memoryview(given).nbytes, f"input {position}")
        return Member(f"input {position}", bytes(given))
    if not isinstance(given, str | os.PathLike):
        raise Error(
            f"{user} needs an object from spasm.build or B.finish(), a path or a file's bytes, not {shown(given)}"
        )
    name = os.fsdecode(given)
    return Member(name, read_file(name, name))


def choose_target(objects: Sequence[Object], name: str | None, sources: Sources, user: str) -> Target:
    files = sources.loose + sources.members
    named = None if name is None else find_target(name)
    if objects:
        target = objects[0]._contents.target
        if named and named.name != target.name and str(name).lower() != target.family:
            raise Error(f"the object is for {target.name}, not for {name}; leave target= out")
        return target
    if not sources.every:
        raise Error(f"{user} needs an object from spasm.build or B.finish(), or the path of an object file")
    if not files:
        raise Error(f"{sources.every[0].name} holds no ELF file")
    first = files[0]
    found = _identity(first)
    if named is None or str(name).lower() == named.family:
        fitting = (t for t in _targets(named.family if named else None) if (t.elf.machine, t.bits) == found)
        named = next((t for t in fitting if t.emulation.accepts_file(first.data)), named)
    if named is None:
        raise Error(f"{first.name} is for no target of SPASM's (it has {found[1]} bits, and ELF machine {found[0]})")
    if (named.elf.machine, named.bits) != found:
        return named  # reading the file will say so
    # Hand-written code may name no ABI, and so leave the choice to the next file.
    alike = (file for file in sources.loose or [first] if _identity(file) == found)
    abi, first = next(((abi, file) for file in alike if (abi := named.emulation.abi_of(file.data))), (None, first))
    try:
        return find_target(named.name, abi=abi)
    except Error as error:
        raise Error(f"cannot use {first.name}: {error.message}") from None


def _identity(file: Member) -> tuple[int, int]:
    """An ELF file's machine and bits. This also checks its tables, before a backend looks into them."""
    tables = Tables(file.data, file.name)
    return tables.machine, tables.bits


def _targets(family: str | None) -> Iterator[Target]:
    """The targets of a family, or all. This machine's comes first, since each is imported only when it is reached."""
    for offer in sorted(offers(), key=lambda offer: host_name().lower() not in (offer.name, *offer.aliases)):
        if family in (None, offer.family):
            try:
                target = find_target(offer.name)
            except Error:  # a broken backend, which must not stop the others
                continue
            yield target
