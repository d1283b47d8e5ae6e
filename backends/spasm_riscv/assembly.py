"""What GNU as and clang are told, and which instructions they then know."""

from __future__ import annotations

import re

from spasm.target.target import Syntax

# The mnemonics of each extension. Those with no entry in ANNOUNCED are newer than some assemblers in use.
MNEMONICS = {
    "m": r"(mul|div|rem)\w*",
    "a": r"(lr|sc|amo\w+)\..*",
    "f": r"(?!fence)f.*",
    "d": r"f[ls]d|f.*\.d(\..*)?",
    "c": r"c\..*",
    "v": r"v.*",
    "zba": r"sh[123]add(\.uw)?|(add|slli)\.uw|zext\.w",
    "zbb": r"andn|orn|xnor|(clz|ctz|cpop|ro[lr]|rori)w?|m(in|ax)u?|orc\.b|rev8|sext\.[bh]|zext\.h",
    "zbc": r"clmul[hr]?",
    "zbs": r"b(clr|ext|inv|set)i?",
    "newer": r"czero\..*|cbo\..*|prefetch\..*|pause|wrs\..*|[sh]inval\..*|sfence\.(w\.)?inval.*|h(fence|lvx?|sv)\..*",
}
ANNOUNCED = ["m", "a", "f", "d", "c", "v", "zba", "zbb", "zbc", "zbs"]
# Operands that clang 14 does not read: a distance, a vector's zero offset, a short vtype, and the newer CSRs.
AWKWARD = re.compile(
    r"\.\+\d+$|^v.*\w *\(|^vseti?vli(?!.*m\w+, *t[au], *m[au]$)"
    r"|^csr.*\b(hvi(ctl|en|prio|ph)|mvi|\w+(ireg|iselect|tope?i)|\w+(ie|ip|ideleg)h|pmpcfg|tinfo|tcontrol)"
)


def syntax(bits: int, extensions: set[str]) -> Syntax:
    known = [name for name in ANNOUNCED if name in extensions]
    unknown = "|".join(pattern for name, pattern in MNEMONICS.items() if name not in known)
    # Version 2.0 of the base still holds Zicsr and Zifencei, and is the one that every assembler takes.
    arch = "_".join([f"rv{bits}i2p0", *(name + ("2p0" if name in "mafdc" else "1p0") for name in known)])
    return Syntax(
        (f'.attribute arch, "{arch}"', ".option norelax"),
        understood=lambda text: not re.fullmatch(unknown, text.partition(" ")[0]) and not AWKWARD.search(text),
        unit=(".2byte", 2),
        # clang 14 lacks the directive, and only GNU as lets a text ask which assembler reads it.
        variant_mark=(".ifdef .gasversion.", ".variant_cc {}", ".endif"),
    )
