"""`-MD`: a rule for make that says which files an output was made from. Ninja and CMake read it too."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence

from ..base.errors import Error

# No escape helps with these: a control character, the `;` before a recipe, the last character of a continued line,
# of a group of targets or of `archive(member)`, and a backslash in a name that make will match as a wildcard.
_UNSPEAKABLE = re.compile(r"[\0-\x1f;]|[\\&) ]\Z|\\(?=.*[*?\[])|[*?\[](?=.*\\)")
_IN_A_TARGET, _IN_A_PREREQUISITE = re.compile(r"(\\*)([ #:*?\[%])"), re.compile(r"(\\*)([ #:*?\[|])")


def write_dependencies(outputs: Sequence[str], inputs: Sequence[str], script: str) -> bytes:
    """Each input also gets a rule of its own, so that make goes on when one has been deleted or renamed."""
    # make compares names as text, so a file that the Makefile generates must be spelt as it is there: from here.
    anchored = os.path.isabs(script) or os.path.splitdrive(script)[0]
    project = os.path.commonpath([os.getcwd(), os.getcwd() if anchored else os.path.abspath(script)])
    inside = os.path.normcase(os.path.join(project, ""))
    names = [os.path.relpath(file) if os.path.normcase(file).startswith(inside) else file for file in inputs]
    names = list(dict.fromkeys(names))
    targets = " ".join(_spell(name, _IN_A_TARGET) for name in outputs)
    rule = " \\\n  ".join([f"{targets}:", *(_spell(name, _IN_A_PREREQUISITE) for name in names)])
    return os.fsencode("\n".join([rule, "", *(f"{_spell(name, _IN_A_TARGET)}:" for name in names), ""]))


def _spell(name: str, special: re.Pattern[str]) -> str:
    if name.startswith("~"):  # not a home folder
        name = os.path.abspath(name)
    name = name.replace(os.path.sep, "/")  # on Windows too, where make would take a backslash for an escape
    if found := _UNSPEAKABLE.search(name):
        raise Error(f"make cannot read the {found[0]!r} in the name {name!r}; rename the file, or leave -MD out")
    start = len("C:") if os.path.splitdrive(name)[0].endswith(":") else 0  # make knows a drive's colon
    return name[:start] + special.sub(r"\1\1\\\2", name[start:]).replace("$", "$$").replace("=", "$(strip =)")
