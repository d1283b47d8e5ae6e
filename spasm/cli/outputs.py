"""Writes a command's files: each whole, all or none, and never over an input.

Every file is first written beside its place, which is where a full disk or a bad path shows. Only then
are they renamed, so a reader sees the old file or the new.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import ExitStack, suppress

from ..base.errors import Error

STDOUT = "-"


def write_outputs(outputs: Sequence[tuple[str, bytes]], inputs: Sequence[str]) -> None:
    _check([path for path, _ in outputs], inputs)
    path = ""
    try:
        with ExitStack() as scratch, ExitStack() as undo:
            streams = [(path, data) for path, data in outputs if is_stream(path)]
            staged = []
            for path, data in outputs:
                if not is_stream(path):
                    place = os.path.realpath(path)  # write through a symbolic link
                    staged.append((path, place, _stage(place, data, scratch), _keep(place, scratch)))
            for path, data in streams:
                with open(1 if path == STDOUT else path, "wb", closefd=path != STDOUT) as stream:
                    stream.write(data)
            for path, place, new, old in staged:  # noqa: B007 (the message of an OSError names `path`)
                os.replace(new, place)
                if old:
                    undo.callback(os.replace, old, place)
                else:
                    undo.callback(os.remove, place)
            undo.pop_all()
    except OSError as error:
        raise Error(f"cannot write {path}: {error.strerror}") from None


def _check(paths: list[str], inputs: Sequence[str]) -> None:
    for index, path in enumerate(paths):
        if os.path.isdir(path) or not os.path.basename(path):
            raise Error(f"cannot write {path!r}: give the name of a file, not of a folder")
        if any(_same(path, other) for other in inputs):
            raise Error(f"{path} is an input of this build; give the output another name")
        if not is_stream(path) and any(_same(path, other) for other in paths[:index]):
            raise Error(f"two outputs would be written to {path}; give each its own name")


def _same(one: str, other: str) -> bool:
    try:
        return os.path.samefile(one, other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


def is_stream(path: str) -> bool:
    """A pipe or a device, which must be written to and not replaced."""
    return path == STDOUT or (os.path.exists(path) and not os.path.isfile(path))


def _scratch_name(place: str, scratch: ExitStack) -> str:
    name = os.path.join(os.path.dirname(place), f".spasm-{os.urandom(8).hex()}")
    scratch.callback(_discard, name)
    return name


def _discard(name: str) -> None:
    with suppress(OSError):
        os.remove(name)


def _stage(place: str, data: bytes, scratch: ExitStack) -> str:
    name = _scratch_name(place, scratch)
    with open(name, "xb") as file:
        file.write(data)
    return name


def _keep(place: str, scratch: ExitStack) -> str | None:
    """A second name for the old file, to put back if a later output fails."""
    if not os.path.exists(place):
        return None
    name = _scratch_name(place, scratch)
    try:
        os.link(place, name)
    except OSError:  # a file system without hard links
        import shutil

        shutil.copy2(place, name)
    return name
