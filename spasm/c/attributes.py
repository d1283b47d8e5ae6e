"""The attributes of gcc and clang: which of them SPASM cannot pass over, and how to find them in a declaration.

The others serve diagnostics or the optimiser, or are about a definition, or clang reports what they do in a type's
size, offsets or convention. One that neither compiler knows means nothing to them, and so nothing to SPASM.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

_MATTERS = re.compile(
    # Another way to pass arguments, to keep registers or to return.
    r"""(std|fast|this|vector|reg|swift|swiftasync)call | pascal | (sse)?regparm | ms_abi | \w*pcs | \w+_cc
    | preserve_(most|all|none) | no_callee_saved_registers | callee_pop_aggregate_return | interrupt | isr | strub
    | cmse_nonsecure_call | \w*(streaming|_za|_in|_out|_inout|_preserves) | in | out | inout | preserves
    | pass_(dynamic_)?object_size
    # Another layout or meaning of the bytes, or another symbol.
    | scalar_storage_order | gcc_struct | hardbool | overloadable
    # It brings along the attributes of another declaration.
    | copy""",
    re.VERBOSE,
)
_OPENING = re.compile(r"(?:__attribute__\(\(|\[\[(?:\w+::)?|__declspec\()(\w+)|\b(_Alignas|alignas|_Noreturn)\b")


class Attribute(NamedTuple):
    name: str
    text: str  # all of it, as C takes it


def plain_name(name: str) -> str:
    """`__packed__` and `gnu::packed` are `packed`."""
    return re.sub(r"^__(.+)__$", r"\1", name.rpartition("::")[2])


def matters(name: str) -> bool:
    return bool(_MATTERS.fullmatch(name))


def attributes_in(printed: str) -> Iterator[Attribute]:
    """Those of a declaration as clang prints it: with macros expanded, and each attribute in brackets of its own."""
    printed = re.sub(r'"(\\.|[^"\\])*"', '""', printed)
    for found in _OPENING.finditer(printed):
        name, depth = plain_name(found[1] or found[2]), 0
        if name == "_Noreturn" or (name == "noreturn" and found[0].startswith("[[")):
            yield Attribute("_Noreturn", "_Noreturn")
            continue
        for end in range(found.start(), len(printed)):
            depth += (printed[end] in "([") - (printed[end] in ")]")
            if not depth and printed[end] in ")]":
                yield Attribute(name, printed[found.start() : end + 1])
                break
