"""Says why a line has no encoding, in terms of the mistakes that people make."""

from __future__ import annotations

import re

import iced_x86 as iced

from spasm.target.native import no_instruction

from . import aliases
from .forms import all_forms, kinds_of
from .parse import PREFIXES, Line, Name


def foreign(text: str) -> str:
    """Why a line is not Intel syntax for x86 at all, or nothing."""
    if re.search(r"%\w|\$-?\d", text):
        return "this is AT&T syntax; write Intel's, as `mov eax, [rbx + 8]`: the result first, and a variable as $name"
    name = next((word for word in text.lower().split() if word not in PREFIXES), "nop")
    line, known = Line(name, []), {*all_forms(), *aliases.RENAMED}
    aliases.spell_out(line)
    if name in known or line.mnemonic in known:
        return ""
    if name[-1] in "bwlq" and name[:-1] in known:
        return f"x86 has no instruction {name!r}; did you mean {name[:-1]!r}? Intel syntax has no suffix for a size"
    return no_instruction("x86", name, known)


def usage(line: Line, forms: list[iced.OpCodeInfo], bits: int) -> str:
    """For operands that fit none of a mnemonic's forms."""
    if any(kind.startswith(("BR", "XBEGIN")) for form in forms for kind in kinds_of(form)):
        return "it goes to a block or a symbol, given as an operand of B.op or B.asm"
    integers = {x.text: int(x.kind[1:]) for x in line.operands if isinstance(x, Name) and x.kind[0] == "R"}
    if bits < max(integers.values(), default=0):
        return "32-bit code has no 64-bit registers"
    reason, count = "these operands", len(line.operands)
    if all(form.op_count != count for form in forms):
        reason = f"{count} operand{'s' * (count != 1)}"
    elif len({*integers.values()}) > 1:
        sizes = " with ".join(f"{size} bits ({name})" for name, size in integers.items())
        reason = f"{sizes}; a variable has the size of its type, or of a view such as ${{x:d}}"
    shapes = dict.fromkeys(form.instruction_string.lower() for form in forms)
    return f"{line.mnemonic} does not take {reason}; its forms are: {'; '.join(shapes)}"
