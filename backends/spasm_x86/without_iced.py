"""On a host that lacks iced-x86, native instructions are refused, and LLVM encodes the AVX of portable code."""

from __future__ import annotations

import re
from typing import NoReturn

from spasm.base.errors import Error
from spasm.target.llvm import Llvm
from spasm.target.native import InstructionSet

# Landing pads count as native instructions, though the script does not write them.
LANDING_PADS = {"endbr64": bytes.fromhex("f30f1efa"), "endbr32": bytes.fromhex("f30f1efb")}
MISSING = (
    "native x86 instructions need iced-x86, the extra of spasm-assembler[x86]: pip install iced-x86 "
    "(on an ARM host pip compiles it, which takes Rust)"
)
# With one of xmm8 to xmm15 last, VEX takes three bytes. A new LLVM saves one by swapping the sources of some of these,
# which GNU as and iced-x86 do not.
SWAPPABLE = re.compile(r"v(?!mov|pxord)\w+ ([xy]mm(\d|1[0-5]), ){2}[xy]mm([89]|1[0-5])")


def _unswapped(text: str) -> str:
    return f"{{vex3}} {text}" if SWAPPABLE.fullmatch(text) else text


class WithoutIced(InstructionSet):
    comment = "#|//"

    def __init__(self, llvm: Llvm) -> None:
        self.avx = Llvm(llvm.triple, llvm.preamble, _unswapped, instead_of="iced-x86")

    def refuse(self, *_: object, **__: object) -> NoReturn:
        raise Error(MISSING)

    effects = spell = takes_target = branch_forms = refuse

    def encode(self, text: str) -> bytes:
        return LANDING_PADS.get(text) or self.refuse()
