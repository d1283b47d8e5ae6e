"""`load` maps objects into this process, as a dynamic linker would, and checks nothing that their code does.

Externs resolve to this process's own symbols. Those may be further away than a call can reach, so
each call goes through a jump that is placed just before the image.
"""

from __future__ import annotations

import ctypes
import functools
import mmap
import os
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from ...base.errors import Error, NoSuchName, mistake, placed_at, suggest
from ...base.numbers import round_up
from ...base.source import here
from ...base.types import Signature, Type, bare
from ...linker.place import Placed, exports, extent, place, undefined
from ...linker.program import load_program
from ...objfile.elf.read import ObjectFile
from ...plugins import host_name, matching
from ...target.emulation import Host
from ...target.target import Target
from ..values.memory import pages
from .calls import Data, address_of, function

RIGHTS = {"a": 1, "w": 2, "x": 4}  # mprotect's bit for each letter of a section's flags
JUMP_SIZE = 32
SYSTEMS = {"darwin": "macOS", "win32": "Windows"}


@functools.cache
def libc() -> ctypes.CDLL:
    return ctypes.CDLL(None, use_errno=True)


def need_host(target: Target, who: str) -> type[Host]:
    """Refuse a target whose code this computer cannot run."""
    try:
        mine = matching(host_name())[0].name
    except Error:
        mine = host_name()
    instead = "spasm.Machine(obj) emulates any target"
    if sys.platform != "linux":
        raise mistake(f"{who} needs Linux, and this is {SYSTEMS.get(sys.platform, sys.platform)}; {instead}")
    if target.name != mine or target.word != ctypes.sizeof(ctypes.c_void_p):
        raise mistake(f"{who} runs code on this CPU, which is {mine}, but the object is for {target.name}; {instead}")
    if target.host is None:
        raise mistake(f"{who} does not work on {mine}; {instead}")
    return target.host


class Library:
    """Its attributes are the objects' functions and data. It has none of its own, so no name is taken."""

    __slots__ = ("__dict__", "__make", "__names")

    def __init__(self, names: Collection[str], make: Callable[[str], Any]) -> None:
        object.__setattr__(self, "_Library__names", names)
        object.__setattr__(self, "_Library__make", make)

    def __getattr__(self, name: str) -> Any:
        if name not in self.__names:
            raise NoSuchName(f"what was loaded defines no {name!r}{suggest(name, self.__names)}", here())
        return vars(self).setdefault(name, self.__make(name))

    def __setattr__(self, name: str, value: object) -> None:
        raise mistake(f"{name!r} cannot be replaced; to change data, assign to its .value")

    def __dir__(self) -> list[str]:
        return list(self.__names)

    def __repr__(self) -> str:
        return f"<spasm library: {', '.join(self.__names)}>"


def load(*inputs: Any, signatures: Mapping[str, Type] | None = None) -> Library:
    """Map objects, object files and archives into this process. They stay while anything of theirs is in use."""
    program = load_program(inputs, signatures, user="spasm.load")
    files, target, layout = program.files, program.target, program.layout
    host = need_host(target, "spasm.load")
    with placed_at(here()):
        memory, image = _map(files, target, host)
    defined = exports(files)

    def make(name: str) -> Any:
        (n, symbol), kind = defined[name], program.type_of(name)
        if kind and isinstance(signature := bare(kind), Signature):
            return function(name, image.symbols[n, name], signature, layout, target, load, memory)
        writable = "w" in files[n].sections[symbol.section or ""].flags
        return Data(name, image.symbols[n, name], kind, layout, writable, memory)

    return Library([name for name, (n, symbol) in defined.items() if symbol.section in files[n].sections], make)


def _map(files: Sequence[ObjectFile], target: Target, host: type[Host]) -> tuple[mmap.mmap, Placed]:
    outside = {name: address for name in undefined(files) if (address := _find(name))}
    fixups = (fixup for file in files for section in file.sections.values() for fixup in section.fixups)
    called = sorted({fixup.symbol for fixup in fixups if fixup.relocation in host.calls} & outside.keys())
    page = mmap.PAGESIZE
    start = round_up(len(called) * JUMP_SIZE, page)
    memory = pages(start + extent(files, target, page), private=True)
    base = address_of(memory)
    for n, name in enumerate(called):
        ctypes.memmove(base + n * JUMP_SIZE, jump := host.far_jump(outside[name]), len(jump))
        outside[name] = base + n * JUMP_SIZE
    try:
        image = place(files, target, base + start, page, outside)
    except Error as error:
        fix = "; compile it with -fPIC" if "cannot reach" in error.message else ""
        raise Error(error.message + fix) from None
    _protect(base, start, "ax")
    for address, size, flags, data in image.segments:
        memory[address - base : address - base + len(data)] = data
        _protect(address, size, flags)
    return memory, image


def _find(name: str) -> int | None:
    try:
        return ctypes.cast(libc()[name], ctypes.c_void_p).value
    except (AttributeError, ValueError):  # a name that C cannot spell gives ValueError
        return None


def _protect(address: int, size: int, flags: str) -> None:
    if libc().mprotect(ctypes.c_void_p(address), ctypes.c_size_t(size), sum(RIGHTS[flag] for flag in flags)):
        raise Error(f"this computer does not let code be loaded: {os.strerror(ctypes.get_errno())}")
