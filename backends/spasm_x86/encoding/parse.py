"""Reads one line of Intel syntax, in GNU's or LLVM's spelling. What it does not fully understand, it refuses."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from math import prod
from typing import NamedTuple

from spasm.base.errors import Error, suggest
from spasm.ir.code import REF

from ..registers import WIDTHS

SEGMENTS = ["es", "cs", "ss", "ds", "fs", "gs"]
PREFIXES = {"repe": "rep", "repz": "rep", "repnz": "repne", "{vex2}": "{vex}"}
PREFIXES |= {word: word for word in ("lock", "rep", "repne", "bnd", "notrack", "xacquire", "xrelease", *SEGMENTS)}
PREFIXES |= {word: word for word in ("{vex}", "{vex3}", "{evex}")}
ROUNDINGS = ["rn-sae", "rd-sae", "ru-sae", "rz-sae"]
NUMBER = re.compile(r"0x[0-9a-f]+|0b[01]+|[1-9][0-9]*|0")
MEMORY = re.compile(r"(?:(\w+) (ptr|bcst)\b ?)?(?:([c-gs]s) ?: ?)?([^][]*)(?:\[([^][]+)\])?")
DECORATED = re.compile(r"([^{}]*)((?:\{[^{}]*\} ?)*)")
HINTS = {
    r"\(|\bptr\b|^$": "; memory is written as dword ptr [rbx + rcx*4 + 8]",
    f"^({'|'.join(WIDTHS)})$": "; put ptr after a size",
    r"^\d": "; write 10, 0xa or 0b1010",
    " ": "; put a comma between operands",
}


class Name(NamedTuple):
    """A register, by its name and its class."""

    text: str
    kind: str


def _class(kind: str, names: str, count: int = 1, first: int = 0) -> dict[str, Name]:
    """The registers of one class. A name with `{}` stands for those numbered from `first` to `count - 1`."""
    spelt = [name.format(n) for name in names.split() for n in (range(first, count) if "{" in name else [0])]
    return {text: Name(text, kind) for text in spelt}


REGISTERS = {
    **_class("R8", "al cl dl bl ah ch dh bh spl bpl sil dil r{}b", 16, 8),
    **_class("R16", "ax cx dx bx sp bp si di r{}w", 16, 8),
    **_class("R32", "eax ecx edx ebx esp ebp esi edi r{}d", 16, 8),
    **_class("R64", "rax rcx rdx rbx rsp rbp rsi rdi r{}", 16, 8),
    **_class("SEG", " ".join(SEGMENTS)),
    **_class("IP", "rip eip"),
    **_class("STI", "st({})", 8),
    "st": Name("st(0)", "STI"),
}
for _kind, _count in {"XMM": 32, "YMM": 32, "ZMM": 32, "MM": 8, "K": 8, "CR": 16, "DR": 16, "TMM": 8, "BND": 4}.items():
    REGISTERS |= _class(_kind, _kind.lower() + "{}", _count)
VECTORS = ("XMM", "YMM", "ZMM")


@dataclass
class Memory:
    size: int = 0  # in bytes, or 0 if the text gives no size
    segment: str = ""
    base: Name | None = None
    index: Name | None = None
    scale: int = 1
    offset: int = 0
    broadcast: bool = False
    lanes: int = 0  # the N of a broadcast's {1toN}, or 0 if the text has none


Operand = Name | Memory | int | str  # the str is REF, a place to jump to


@dataclass
class Line:
    mnemonic: str
    prefixes: list[str]
    operands: list[Operand] = field(default_factory=list)
    mask: str = ""
    zeroing: bool = False
    rounding: str = ""  # one of ROUNDINGS, or "sae"


def parse(text: str) -> Line:
    words, prefixes = text.lower().split(), []
    while len(words) > 1 and words[0] in PREFIXES:
        prefixes.append(PREFIXES[words.pop(0)])
    if not words or words[0] in PREFIXES:
        raise Error("a prefix goes on one line with its instruction")
    line = Line(words[0], prefixes)
    if len(words) == 1:
        return line
    for piece in " ".join(words[1:]).split(","):
        found = DECORATED.fullmatch(piece.strip())
        if not found or not found[0]:
            raise Error(f"{piece.strip()!r} is not an operand")
        if body := found[1].strip():
            line.operands += _operands(body)
            if line.rounding and isinstance(last := line.operands[-1], Name) and last.kind in VECTORS:
                raise Error(f"{{{line.rounding}}} goes after the last vector register")
        for decorator in re.findall(r"\{(.*?)\}", found[2]):
            _decorate(line, decorator, attached=bool(body))
    if line.zeroing and not line.mask:
        raise Error("{z} needs a mask, as {k1}{z}")
    return line


def _decorate(line: Line, decorator: str, attached: bool) -> None:
    """Apply an AVX-512 decorator such as {k1}. It is `attached` if it follows an operand with no comma between."""
    last, on_first = line.operands[-1] if attached else None, attached and len(line.operands) == 1
    if re.fullmatch("k[1-7]", decorator) and on_first and not line.mask:
        line.mask = decorator
    elif decorator == "z" and on_first and not line.zeroing:
        line.zeroing = True
    elif re.fullmatch("1to(2|4|8|16|32)", decorator) and isinstance(last, Memory) and not last.lanes:
        last.broadcast, last.lanes = True, int(decorator[3:])
    elif decorator in (*ROUNDINGS, "sae") and line.operands and not line.rounding:
        line.rounding = decorator
    else:
        raise Error(
            f"{{{decorator}}} cannot stand here; {{k1}} to {{k7}} and {{z}} follow the result, and {{1toN}} memory"
        )


def _operands(text: str) -> list[Operand]:
    """One operand, or the two halves of a far address."""
    if text in REGISTERS:
        return [REGISTERS[text]]
    if text == REF:
        return [text]
    if far := re.fullmatch(r"(\d\w*) ?: ?(\d\w*)", text):
        return [_sum(far[1]), _sum(far[2])]
    found = MEMORY.fullmatch(text)
    if not found:
        raise Error(f"{text!r} is not an operand")
    width, how, segment, outside, inside = found.groups("")
    if not inside and not segment:
        return [_sum(text)]
    if width and width not in WIDTHS:
        raise Error(f"{width!r} is not a size; the sizes are {', '.join(WIDTHS)}")
    memory = Memory(WIDTHS.get(width, 0), segment, broadcast=how == "bcst")
    memory.offset = (_sum(outside) if outside or not inside else 0) + (_sum(inside, memory) if inside else 0)
    return [memory]


def _sum(text: str, memory: Memory | None = None) -> int:
    """Add up products of numbers. Those with a register go into the address."""
    total, pieces = 0, re.split(r"([-+][-+ ]*)", text.strip())
    pieces = ["+", *pieces] if pieces[0] or len(pieces) == 1 else pieces[1:]
    for signs, term in zip(pieces[::2], pieces[1::2], strict=True):
        factors = [factor.strip() for factor in term.split("*")]
        names = [REGISTERS[factor] for factor in factors if factor in REGISTERS]
        value = prod(_number(factor) for factor in factors if factor not in REGISTERS) * (-1) ** signs.count("-")
        if not names:
            total += value
        elif memory is None:
            raise Error(f"{text!r} is not an operand; an address goes in brackets")
        elif len(names) > 1 or value not in (1, 2, 4, 8) or (memory.index and (memory.base or len(factors) > 1)):
            raise Error(f"[{text}] is not an address: that is a base, an index times 1, 2, 4 or 8, and a number")
        elif memory.base is None and len(factors) == 1 and names[0].kind not in VECTORS:
            memory.base = names[0]
        elif memory.index:
            raise Error(f"[{text}] has two indexes")
        elif names[0].text in ("rsp", "esp") and len(factors) == 1:  # the stack pointer cannot be an index
            memory.base, memory.index = names[0], memory.base
        else:
            memory.index, memory.scale = names[0], value
    return total


def _number(text: str) -> int:
    if not NUMBER.fullmatch(text):
        hint = next((hint for pattern, hint in HINTS.items() if re.search(pattern, text)), "")
        hint = hint or suggest(text, REGISTERS) or "; give a variable, a symbol or a block as an operand, with $name"
        raise Error(f"{text!r} is neither a register nor a number{hint}")
    return int(text, 0)
