"""Landing pads: marks on the places that an indirect call or jump may reach, for CPUs that check them."""

from __future__ import annotations

import struct

from ..base.errors import Error
from ..ir.code import JUMP, LABEL, REF, Ins
from ..ir.sections import Section
from ..lang.values import Function
from ..objfile.contents import Contents
from ..target.target import Target

NOTE, PROPERTIES = ".note.gnu.property", 5


def add_landing_pads(code: list[Ins], target: Target, function: Function) -> list[Ins]:
    pads = target.landing_pads
    assert pads
    indirect = [ins for ins in code if ins.flow == JUMP and ins.text and REF not in ins.text]
    reached = {label for ins in indirect for label in ins.labels} | {ins.takes for ins in code}
    result = [] if function.naked else [_pad(pads.call, Ins("", (), (), function.where))]
    for ins in code:
        result.append(ins)
        if ins.flow == LABEL and ins.labels[0] in reached:
            result.append(_pad(pads.jump, ins))
    return result


def _pad(text: str, at: Ins) -> Ins:
    pad = Ins(text, (), (), at.where)
    pad.native = True
    return pad


def add_property_note(obj: Contents) -> None:
    """The linker switches the checks on only if every object has this."""
    pads, word = obj.target.landing_pads, obj.target.word
    if pads is None:
        raise Error(f"{obj.target.name} has no landing pads")
    body = struct.pack("<III", pads.property, 4, pads.value) + bytes(word - 4)
    obj.sections[NOTE] = Section(
        NOTE, "a", word, bytearray(struct.pack("<III4s", 4, len(body), PROPERTIES, b"GNU") + body)
    )
