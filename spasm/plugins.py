"""Finds targets by name among the installed backends.

A backend is a package with an entry point in the group "spasm.backends", which names its list of
`Offer`s. The rest of it is imported only when one of its targets is used.
"""

from __future__ import annotations

import functools
import importlib
import os
from typing import TYPE_CHECKING, NamedTuple

from .errors import Error, suggest

if TYPE_CHECKING:
    from .target import Target


class Offer(NamedTuple):
    """A target that a backend has. A family's first is the one that its name alone stands for."""

    name: str
    family: str
    aliases: tuple[str, ...]
    factory: str  # "module:class"


@functools.cache
def offers() -> tuple[Offer, ...]:
    from importlib.metadata import entry_points

    points = sorted(entry_points(group="spasm.backends"), key=lambda point: point.name)
    return tuple(dict.fromkeys(offer for point in points for offer in point.load()))


def matching(name: str) -> list[Offer]:
    """The targets that a name covers: one, or a whole family."""
    key = str(name).lower()
    found = [offer for offer in offers() if key in (offer.name, offer.family, *offer.aliases)]
    if not found:
        known = [word for offer in offers() for word in (offer.name, offer.family, *offer.aliases)]
        hint = suggest(name, known) or f"; the targets are {', '.join(offer.name for offer in offers())}"
        raise Error(f"there is no target {name!r}{hint}")
    return found


def host_name() -> str:
    if hasattr(os, "uname"):
        return os.uname().machine
    return os.environ.get("PROCESSOR_ARCHITECTURE", "")


def find_target(name: str | None = None, cpu: str | None = None, abi: str | None = None) -> Target:
    """The target with this name, a family's first, or this machine's."""
    return _load(matching(host_name() if name is None else name)[0], cpu and str(cpu), abi and str(abi))


@functools.cache
def _load(offer: Offer, cpu: str | None, abi: str | None) -> Target:
    module, _, name = offer.factory.partition(":")
    target: Target = getattr(importlib.import_module(module), name)(cpu, abi)
    return target
