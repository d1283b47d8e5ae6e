"""Finds targets by name among the installed backends.

A backend is a package with an entry point in the group "spasm.backends", which names its list of
`Offer`s. The rest of it is imported only when one of its targets is used.
"""

from __future__ import annotations

import functools
import importlib
import os
import re
import sys
from contextlib import suppress
from operator import attrgetter
from typing import TYPE_CHECKING, Any, NamedTuple

from .errors import Error, suggest

if TYPE_CHECKING:
    from .target import Target

GROUP = "spasm.backends"


class Offer(NamedTuple):
    """A target that a backend has. A family's first is the one that its name alone stands for."""

    name: str
    family: str
    aliases: tuple[str, ...]
    factory: str  # "module:class"


@functools.cache
def offers() -> tuple[Offer, ...]:
    points = _points_in_folders()
    if not points or any(map(os.path.isfile, sys.path)):  # a package may be in an archive
        from importlib.metadata import entry_points

        points = [(point.name, point.value) for point in entry_points(group=GROUP)]
    return tuple(dict.fromkeys(offer for _, value in sorted(points) for offer in _named(value)))


def _points_in_folders() -> list[tuple[str, str]]:
    """The entry points of ordinary installs. Importing importlib.metadata takes as long as a small build."""
    packages: dict[str, str] = {}  # the first of a name hides the rest
    for folder in sys.path:
        with suppress(OSError):
            for name in os.listdir(folder or "."):
                if name.endswith((".dist-info", ".egg-info")):
                    packages.setdefault(os.path.splitext(name)[0].partition("-")[0].lower(), os.path.join(folder, name))
    points = []
    for package in packages.values():
        with suppress(OSError), open(os.path.join(package, "entry_points.txt"), encoding="utf-8") as file:
            section = file.read().partition(f"[{GROUP}]")[2]
            points += re.findall(r"(?m)^\s*([^#;=\s]+)\s*=\s*([\w.: ]+)", re.split(r"\n\s*\[", section)[0])
    return points


def _named(value: str) -> Any:
    """What "module:name" stands for."""
    module, _, name = value.replace(" ", "").partition(":")
    return attrgetter(name)(importlib.import_module(module))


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
    target: Target = _named(offer.factory)(cpu, abi)
    return target
