"""The static linker: it builds the scripts, reads the files, arranges their sections and relocates them.

Reading and relocating are `Machine`'s too, so what a test ran is what gets linked.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..base.errors import Error, placed_at
from ..base.source import here
from ..plugins import matching
from ..script.object import Object
from ..script.run import build
from .archive import Member
from .arrange import Placements
from .image import Image
from .inputs import Inputs, Sources, choose_target, read_source
from .place import Parts

Input = Object | str | os.PathLike[str] | bytes
Sections = Mapping[str, int | tuple[int, int | str]]
Builds = Callable[[str, str | None, str | None, str | None], Object]  # a script, for a target, a CPU and an ABI


def link(
    *inputs: Input,
    entry: str = "_start",
    base: int | None = None,
    sections: Sections | None = None,
    target: str | None = None,
) -> Image:
    """Link objects, archives and scripts. With no `base`, the image is a Linux executable.

    `sections` places a section and those that follow it: {".data": address}, or {".data": (address, load)}, where
    `load` is the address that it is stored at, or the name of the section that it is stored after.
    """
    with placed_at(here()):
        return link_with(
            lambda path, name, cpu, abi: build(path, name, cpu=cpu, abi=abi), inputs, entry, base, sections, target
        )


def link_with(
    builds: Builds, inputs: Sequence[Input], entry: str, base: int | None, sections: Sections | None, name: str | None
) -> Image:
    if not isinstance(entry, str):
        raise Error(f"entry must be the name of a symbol, not {entry!r}")
    base = None if base is None else _address(base, "base")
    placed = _placements({} if sections is None else sections)
    objects, sources = _gather(builds, inputs, name)
    program = Inputs(choose_target(objects, name, sources, "link"), linking=True)
    for source in sources.loose:
        program.add(source)
    program.pull(sources.index, [entry])
    program.choose_variants()
    return Image(Parts(program.files, program.target), entry, base, placed)


def _gather(builds: Builds, inputs: Sequence[Input], name: str | None) -> tuple[list[Object], Sources]:
    """Scripts are built last, so that they can take after the other inputs."""
    scripts = {n: os.fsdecode(given) for n, given in enumerate(inputs, 1) if isinstance(given, str | os.PathLike)}
    scripts = {n: path for n, path in scripts.items() if path.endswith(".py")}
    objects = [given for given in inputs if isinstance(given, Object)]
    sources = {n: _source(given, n) for n, given in enumerate(inputs, 1) if n not in scripts}
    for n, path in scripts.items():
        known = Sources(list(sources.values()))
        if objects or known.loose or known.members:
            like = choose_target(objects, name, known, "link")
            try:
                obj = builds(path, like.name, like.cpu if objects else None, like.abi)
            except Error:  # it may have a CPU or an ABI of its own; any other mistake comes again
                obj = builds(path, like.name, None, None)
        else:
            obj = builds(path, name and matching(name)[0].name, None, None)
        objects.append(obj)
        sources[n] = Member(path, obj.elf())
    return objects, Sources([sources[n] for n in sorted(sources)])


def _source(given: Input, position: int) -> Member:
    if not isinstance(given, Object):
        return read_source(given, position, "link")
    script = given._contents.script or next((s.where.file for s in given._contents.symbols.values() if s.where), "")
    return Member(f"object {position}" + (f" ({os.path.basename(script)})" if script else ""), given.elf())


def _address(value: Any, what: str) -> int:
    if not isinstance(value, int) or isinstance(value, bool) or value < 0:
        raise Error(f"{what} must be an address, as 0x20000000, not {value!r}")
    return value


def _placements(sections: Any) -> Placements:
    if not isinstance(sections, Mapping) or not all(isinstance(name, str) and name for name in sections):
        raise Error(f'sections gives names their addresses, as {{".data": 0x20000000}}, but is {sections!r}')
    placed = {}
    for name, where in sections.items():
        address, load = where if isinstance(where, tuple | list) and len(where) == 2 else (where, where)
        placed[name] = (
            _address(address, f"the place of {name}"),
            load if isinstance(load, str) else _address(load, f"the load address of {name}"),
        )
    return placed
