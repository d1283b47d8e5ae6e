"""How a build is asked to make its code, and the words of a C compiler's command line that may ask it."""

from __future__ import annotations

import os
import re
import shlex
from typing import NamedTuple

from ..base.errors import Error
from ..base.limits import shown
from ..ir.code import Register

# The flags whose argument may be the next word.
WITH_ARGUMENT = re.compile(r"-[DUIxo]|-i[a-z]+|-M[FTQ]|-X(linker|assembler)|-mllvm|--param|--sysroot|--include")
_PAIRED = re.compile(f"{WITH_ARGUMENT.pattern}|-X(clang|preprocessor)|-target")
LANDING_PADS = "landing pads"  # a hardening that every backend that has it names alike


class Options(NamedTuple):
    debug: bool = False  # the files hold the script's line numbers
    frame_pointers: bool = False  # each frame starts with a record of its caller's
    landing_pads: bool = False  # the places that indirect jumps and calls may reach are marked
    fixed: frozenset[Register] = frozenset()  # only a script that names one of these changes it
    pic: bool = True  # if not, nothing is relocated as it loads, and an address may be absolute
    got: bool = True  # if not, every symbol is taken to be in the same module
    hidden: bool = False  # what the script exports is
    jump_tables: bool = True
    unwind_tables: bool = True
    stack_probes: bool = True
    stack_note: bool = True  # the object says that it needs no executable stack
    function_sections: bool = False
    data_sections: bool = False
    hardening: frozenset[str] = frozenset()  # see `Target.hardenings`


class Variant(NamedTuple):
    """Where the C code that a build joins departs from its target's usual ABI."""

    char_signed: bool | None = None
    short_enums: bool = False
    stack_align: int | None = None
    strict_alignment: bool = False


class CFlags:
    """As in a compiler, the last of several flags that contradict each other holds."""

    def __init__(self, words: tuple[str, ...] = ()) -> None:
        self.words = words
        self.groups: list[tuple[str, ...]] = []  # each flag, with its argument if that is a word of its own
        rest = iter(words)
        for word in rest:
            if not _PAIRED.fullmatch(word):
                self.groups.append((word,))
            elif (argument := next(rest, None)) is not None:
                self.groups.append((word, argument))
            else:
                raise Error(f"the C compiler's flag {word} lacks its argument")

    @staticmethod
    def split(text: str) -> tuple[str, ...]:
        try:
            return tuple(shlex.split(text))
        except ValueError as error:
            raise Error(f"cflags cannot be split into words: {str(error).lower()}") from None

    @staticmethod
    def given(cflags: object) -> CFlags:
        """From a list, or from a string that is split as a shell would split it."""
        if isinstance(cflags, str):
            return CFlags(CFlags.split(cflags))
        if cflags is None:
            return CFlags()
        if not isinstance(cflags, list | tuple) or not all(isinstance(word, str | os.PathLike) for word in cflags):
            raise Error(f'cflags is a string or a list of strings, as "-fno-pic -Iinclude", not {shown(cflags)}')
        return CFlags(tuple(map(os.fsdecode, cflags)))

    def every(self, pattern: str) -> list[str]:
        return [group[0] for group in self.groups if re.fullmatch(pattern, group[0])]

    def last(self, pattern: str) -> str:
        return ["", *self.every(pattern)][-1]

    def value(self, name: str) -> str | None:
        """Of the last `name=value`."""
        return self.last(f"{name}=.*").partition("=")[2] or None

    def triple(self) -> str:
        """That of clang's last --target, if there is one."""
        return ["", *self.only("-target|--target=.*")][-1].removeprefix("--target=")

    def switch(self, name: str, default: bool) -> bool:
        """The state that `-fname` and `-fno-name` leave; likewise for `-m`."""
        last = self.last(f"{name[:2]}(no-)?(?:{name[2:]})")
        return not last.startswith("no-", 2) if last else default

    def without(self, pattern: str) -> CFlags:
        return CFlags(tuple(word for group in self.groups if not re.fullmatch(pattern, group[0]) for word in group))

    def only(self, pattern: str) -> list[str]:
        """The flags that match, with their arguments."""
        return [word for group in self.groups if re.fullmatch(pattern, group[0]) for word in group]
