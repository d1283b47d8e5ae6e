"""Gathers what `Machine` or `load` is given into one program: its target, its files, and the type of each name."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from ..base.errors import Error, placed_at
from ..base.layout import Layout
from ..base.source import here
from ..base.types import Type
from ..objfile.contents import Contents
from ..script.object import Object
from ..target.target import Target
from .archive import is_archive
from .inputs import Inputs, Sources, choose_target, read_source


class Program(Inputs):
    def __init__(self, target: Target, signatures: Mapping[str, Type | None]) -> None:
        super().__init__(target)
        self.layout = Layout(target.model)
        self.objects: dict[int, Contents] = {}  # by position in `files`
        self._signatures = signatures
        self._debug: dict[int, Callable[[str], Type | None]] = {}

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


def load_program(
    inputs: Sequence[Any],
    signatures: Mapping[str, Type | None] | None = None,
    target: str | None = None,
    stubs: Collection[str] = (),
    user: str = "Machine",
) -> Program:
    """`inputs` are objects, paths and bytes. What is named in `stubs` is not taken from an archive.

    `user` is what was called, for messages.
    """
    with placed_at(here()):
        signatures = _checked({} if signatures is None else signatures)
        sources = Sources([read_source(given, n, user) for n, given in enumerate(inputs, 1)])
        objects = [given for given in inputs if isinstance(given, Object)]
        program = Program(choose_target(objects, target, sources, user), signatures)

        for given, source in zip(inputs, sources.every, strict=True):
            if isinstance(given, Object):
                program.objects[len(program.files)] = given._contents
                program.layout.tagged = given._contents.layout.tagged | program.layout.tagged
            if not is_archive(source.data):
                program.add(source)
        for kind in filter(None, signatures.values()):
            program.layout.note(kind)

        roots = list(signatures)
        if not sources.loose and not roots:  # nothing says what is wanted, so take all that can be called
            described = {member.name for member in sources.members if b".debug_info\0" in member.data}
            roots = [name for name, member in sources.index.items() if member.name in described]
        program.pull(sources.index, roots, stubs)
        program.choose_variants()
        for file in program.files:
            for name, symbol in file.symbols.items():
                if symbol.section is None and (name in stubs or name in signatures):
                    symbol.binding = "global"  # a weak name would be null, and its stub never reached
        return program


def _checked(signatures: Any) -> dict[str, Type | None]:
    if not isinstance(signatures, Mapping):
        raise Error(f'signatures must be a dict, as {{"f": sig(u32, x=u32)}}, not {signatures!r}')
    for name, kind in signatures.items():
        if not isinstance(name, str) or not isinstance(kind, Type | None):
            raise Error(f'signatures gives names their types, as {{"f": sig(u32, x=u32)}}, but has {name!r}: {kind!r}')
    return dict(signatures)
