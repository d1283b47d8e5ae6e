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

from .base.errors import Error, suggest
from .base.limits import shown

if TYPE_CHECKING:
    from .target.options import Variant
    from .target.target import Target

GROUP = "spasm.backends"


class Offer(NamedTuple):
    """A target that a backend has. A family's first is the one that its name alone stands for."""

    name: str
    family: str
    aliases: tuple[str, ...]
    factory: str  # "module:class"


def offers() -> tuple[Offer, ...]:
    return _installed()[0]


def usable_offers() -> tuple[list[Offer], list[str]]:
    """The offers whose code loads, and what is wrong with each backend that is left out."""
    usable, problems = [], list(_installed()[1])
    for offer in offers():
        try:
            _factory(offer)
            usable.append(offer)
        except Error as error:
            problems.append(error.message)
    return usable, problems


@functools.cache
def _installed() -> tuple[tuple[Offer, ...], tuple[str, ...]]:
    points = _points_in_folders()
    if not points or any(map(os.path.isfile, sys.path)):  # a package may be in an archive
        from importlib.metadata import entry_points

        points = [(point.name, point.value) for point in entry_points(group=GROUP)]
    found: list[Offer] = []
    problems = []
    for _, value in sorted(points):
        try:
            listed = _named(value)
            if not isinstance(listed, list | tuple) or not all(isinstance(offer, Offer) for offer in listed):
                raise TypeError("it is not a list of spasm.plugins.Offer")
            found += listed
        except Exception as error:  # another's package may fail in any way, and the rest must still work
            problems.append(_broken(value, error))
    return tuple(dict.fromkeys(found)), tuple(problems)


def _broken(value: str, error: Exception) -> str:
    return f"the backend {value} does not load ({type(error).__name__}: {error}); repair or uninstall its package"


def _points_in_folders() -> list[tuple[str, str]]:
    """The entry points of ordinary installs. Importing importlib.metadata takes as long as a small build."""
    packages: dict[str, str] = {}  # by name; a package hides those of its name that are later on the path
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
        raise Error("\n".join([f"there is no target {name!r}{hint}", *_installed()[1]]))
    return found


def host_name() -> str:
    if hasattr(os, "uname"):
        return os.uname().machine
    return os.environ.get("PROCESSOR_ARCHITECTURE", "")


def find_target(
    name: str | None = None, cpu: str | None = None, abi: str | None = None, variant: Variant | None = None
) -> Target:
    """The target with this name, a family's first, or this machine's."""
    for option, value in ("cpu", cpu), ("abi", abi):
        if not isinstance(value, str | None):
            raise Error(f"{option} is a string, as gcc spells it, not {shown(value)}")
    return _load(matching(host_name() if name is None else name)[0], cpu, abi, variant)


@functools.cache
def _load(offer: Offer, cpu: str | None, abi: str | None, variant: Variant | None) -> Target:
    target: Target = _factory(offer)(cpu, abi)
    if variant:
        target.vary(variant)
    return target


def _factory(offer: Offer) -> Any:
    try:
        return _named(offer.factory)
    except Exception as error:
        raise Error(_broken(offer.factory, error)) from error
