"""What the backends' tables of `Facts` are made from."""

from __future__ import annotations

from collections.abc import Iterable

from ..ir.code import ALL_FLAGS, Facts

SETS_FLAGS = Facts(flags_written=ALL_FLAGS)
LOADS, STORES, UPDATES = Facts(loads=True), Facts(stores=True), Facts(loads=True, stores=True)
TRAPS = Facts(ALL_FLAGS, ALL_FLAGS)  # the flags are saved, and the handler may change them before they come back
UNKNOWN = Facts(ALL_FLAGS, ALL_FLAGS, loads=True, stores=True)


def by_mnemonic(*rows: tuple[Facts, str]) -> dict[str, Facts]:
    """A table from rows of facts and the mnemonics, with spaces between them, that have those facts."""
    return {mnemonic: facts for facts, mnemonics in rows for mnemonic in mnemonics.split()}


def in_sequence(steps: Iterable[Facts]) -> Facts:
    """The facts of several instructions as one unit, which does not read a flag that it has written first."""
    read = written = 0
    loads = stores = False
    for step in steps:
        read |= step.flags_read & ~written
        written |= step.flags_written
        loads, stores = loads or step.loads, stores or step.stores
    return Facts(read, written, loads, stores)
