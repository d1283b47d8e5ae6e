"""Where installed toolchains keep the headers that neither SPASM nor the system's C library has."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from glob import escape, glob

from ..target.target import Target

SPARE_HEADERS = os.path.join(os.path.dirname(__file__), "headers", "spare")  # for a machine with no compiler


def _prefixes(program: str) -> list[str]:
    """Where the programs on PATH that match this pattern are installed."""
    found = (path for folder in os.get_exec_path() for path in sorted(glob(os.path.join(escape(folder), program))))
    return [escape(os.path.dirname(os.path.dirname(os.path.realpath(path)))) for path in found]


def _holding(header: str, patterns: Iterable[str]) -> list[str]:
    found = (path for pattern in patterns for path in sorted(glob(f"{pattern}/{header}")))
    return list(dict.fromkeys(os.path.realpath(os.path.dirname(path)) for path in found))


def bare_metal_library(target: Target, flags: Sequence[str]) -> list[str]:
    """The folders of the newlib or picolibc that came with a bare-metal gcc for this target."""
    triple = target.gnu_triples[0]
    if "-linux" in triple:  # one such gcc serves both word sizes
        triple = triple.partition("-")[0].rstrip("0123456789") + "*-elf"
    elif "-none-" not in triple:
        return []
    libraries = ["lib/picolibc/"] if any("picolibc.specs" in flag for flag in flags) else ["", "lib/", "lib/picolibc/"]
    prefixes = [*_prefixes(f"{triple}-gcc"), "/usr"]
    found = _holding("stdlib.h", (f"{prefix}/{place}{triple}/include" for prefix in prefixes for place in libraries))
    if found and any("nano.specs" in flag for flag in flags):  # its structs are smaller
        return [*_holding("newlib.h", [f"{escape(found[0])}/*nano"]), found[0]]
    return found[:1]


def compiler_folders(target: Target, libclang: int) -> Iterator[str]:
    """Each installed compiler's own headers, with those first that this version of libclang is likeliest to read."""

    def distance(folder: str) -> tuple[bool, int]:
        number = re.match(r"\d+", os.path.basename(os.path.dirname(folder)))
        version = int(number[0]) if number else 0
        return version > libclang, abs(version - libclang)

    prefixes = [*_prefixes("clang"), *_prefixes("clang-[0-9]*"), "/usr", "/usr/lib/llvm*"]
    yield from sorted(_holding("stddef.h", (f"{prefix}/lib*/clang/*/include" for prefix in prefixes)), key=distance)
    yield SPARE_HEADERS
    yield from _holding("stddef.h", (f"/usr/lib/gcc*/{triple}/*/include" for triple in target.gnu_triples))
