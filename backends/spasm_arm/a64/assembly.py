"""What GNU as and clang are told about A64 text, and which instructions one of them may not read."""

import re

from spasm.target.target import Syntax

# An instruction that matches one of these is written as a number, with its text in a comment.
DOUBTFUL = [
    r"^(cpy|setg?[pme]|wf[ei]t|clearbhb|psb)",  # too new for some assemblers
    r"^(mrs|msr|tlbi|dc|at|[cd][fvp]p) (?!.*\b(nzcv|fp[cs]r|daif\w*|tpidr_el\d|zva|ci?va[cu]|s[23]_\w+)\b)",
    r"^(f|[su]cvtf).*(\bh\d|\.\d?h\b)",  # clang 14 has no directive for half floats
    r"^(f?cm|fac)l[etso] [^#]*$|^(eon|orn|bics) [^,]*,[^,]*, *[^wx ]|^fmov .*[ #,]0[.0]*$",  # only LLVM's
    r"\bip[01]\b|^prfm .*\[.*, *#?[-\d]|^movi .*-|^(fcm|fmov).*, *#?-?\d+$|^ldra.*\]!",  # only GNU's
]


def understood(text: str) -> bool:
    return not re.search("|".join(DOUBTFUL), text.lower())


SYNTAX = Syntax(
    (".arch armv8.6-a+aes+sha2+sha3+sm4+memtag",),
    understood=understood,
    unit=(".inst", 4),
    variant_mark=(".variant_pcs {}",),
)
