"""For `spasm layout`: a script that meets every struct of a header, or of an object's debug information."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from ..base.errors import Error
from ..base.limits import MAX_FILE
from ..base.types import Record, Type, bare
from ..c.declarations import MissingHeader, shallow
from ..plugins import find_target, usable_offers
from ..script.builder import Builder
from ..script.run import NotCovered


def survey(path: str, flags: Sequence[str], tag: str | None) -> tuple[Callable[[Builder], None] | None, str | None]:
    """A script that reads the file, or None if the file is itself a script; and the target, if it is an object."""
    start = b""
    if os.path.isfile(path):
        with suppress(OSError), open(path, "rb") as file:
            start = file.read(4)
            if start == b"\x7fELF":  # its attributes may tell the target
                start += file.read(MAX_FILE)
    is_object = start.startswith(b"\x7fELF")

    def script(B: Builder) -> None:
        try:
            reader = (B.include_dwarf(path) if is_object else B.include(path, flags))._spasm_reader
        except MissingHeader as error:  # so that `-t all` passes over a target with no C library
            raise NotCovered(error.message) from None
        asked = [name for name in (f"struct {tag}", f"union {tag}", tag) if tag and name in reader.names]
        for name in asked[:1] or reader.own:
            with shallow():
                kind = reader.names[name]()
            if isinstance(kind, Type) and isinstance(record := bare(kind), Record):
                B.sizeof(replace(record, tag=tag) if tag and asked else record)  # a typedef's name will do

    if not is_object:
        return script if path.endswith((".h", ".c")) else None, None
    from ..c.dwarf import is_for

    for offer in usable_offers()[0]:
        if is_for(start, find_target(offer.name)):
            return script, offer.name
    raise Error(f"{path} was compiled for a target that is not installed")
