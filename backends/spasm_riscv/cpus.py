"""A RISC-V CPU is its list of extensions, written as for gcc's -march."""

from __future__ import annotations

import re

from spasm.base.errors import Error
from spasm.target.processor import Processor

from .facts import facts
from .registers import Registers

# The extensions that are known, in the canonical order, with the versions that gcc records.
VERSIONS = {"i": "2p1", "m": "2p0", "a": "2p1", "f": "2p2", "d": "2p2", "c": "2p0", "v": "1p0", "zicbom": "1p0",
            "zicboz": "1p0", "zicond": "1p0", "zicsr": "2p0", "zifencei": "2p0", "zihintpause": "2p0", "zba": "1p0",
            "zbb": "1p0", "zbc": "1p0", "zbs": "1p0"}  # fmt: skip
IMPLIES = {"g": "i m a f d zicsr zifencei", "b": "zba zbb zbs", "v": "v d f zicsr", "d": "d f zicsr", "f": "f zicsr"}


class RiscVProcessor(Processor):
    facts = staticmethod(facts)
    register_file: Registers
    extensions: set[str]

    @property
    def compressed(self) -> bool:
        return "c" in self.extensions


def parse_cpu(cpu: str, bits: int) -> set[str]:
    """The extensions that a name such as rv64gc_zbb lists or implies."""
    found = re.fullmatch(rf"rv{bits}([ig][a-y]*)((?:z[a-z]+)?(?:_z[a-z]+)*)", cpu)
    if not found:
        raise Error(f"riscv{bits} has no CPU {cpu!r}; give one as gcc's -march does, as rv{bits}imac_zbb")
    named = [*found[1], *filter(None, found[2].split("_"))]
    extensions = {implied for name in named for implied in IMPLIES.get(name, name).split()}
    if unknown := extensions - VERSIONS.keys():
        raise Error(f"the extension {min(unknown)!r} in {cpu} is not known; those known are {', '.join(VERSIONS)}")
    return extensions


def known_part(march: str) -> str:
    """A compiler's -march without the versions, and without the extensions that SPASM would not use anyway."""
    base, *others = re.sub(r"\d+p\d+", "", march).split("_")
    found = re.fullmatch(r"(rv\d+[ig])([a-rt-wy]*)(.*)", base)
    if not found:
        return march
    known = [name for name in (*found[2], found[3], *others) if name in VERSIONS or name in IMPLIES]
    return "_".join([found[1] + "".join(name for name in known if len(name) == 1), *(n for n in known if len(n) > 1)])
