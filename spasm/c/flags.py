"""What a C compiler's flags mean for the code that SPASM links with.

A few flags cast doubt on some of the declarations. Those are refused when a script uses them, so a header can still
give its constants and structs under a kernel's flags. Any other flag changes only the code inside functions, or clang
measures what it does. clang itself refuses a flag that it does not know, unless `command.py` leaves it out.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from ..base.layout import Layout
from ..base.types import Array, Record, Signature, Tag, Type, bare, f32, f64, i32, parts
from ..ir.code import Register, parts_of
from ..target.options import WITH_ARGUMENT
from ..target.target import Target


class Doubt(NamedTuple):
    cause: str  # as "the flag -mrtd"
    scope: str  # "everything", "bit-fields", or a key of `CALLS`


def _is_aggregate(kind: Type) -> bool:
    return isinstance(bare(kind), Record | Tag)


def _holds_floats(kind: Type) -> bool:
    """A struct that is still being read is known only by its tag, and may hold anything."""
    found = {id(kind): kind}
    pending = [kind]
    while pending:
        kind = bare(pending.pop())
        if kind in (f32, f64) or isinstance(kind, Tag):
            return True
        if isinstance(kind, Record | Array | Signature):
            pending += [found.setdefault(id(part), part) for part in parts(kind) if id(part) not in found]
    return False


def _returns_small_aggregate(signature: Signature) -> bool:
    result = bare(signature.result)
    return _is_aggregate(result) and not (isinstance(result, Record) and result.measured and result.measured.size > 16)


# The functions that a doubt of each scope is about.
CALLS: dict[str, Callable[[Signature], bool]] = {
    "everything": lambda signature: True,
    "calls": lambda signature: True,
    "arguments": lambda signature: _is_aggregate(signature.result) or bool(signature.params and not signature.named),
    "small results": _returns_small_aggregate,
    "floats": _holds_floats,
}

_SMALL_IN_REGISTERS = r"-f(reg|no-pcc)-struct-return"


def _scopes_by_pattern(target: Target) -> dict[str, str | None]:
    """The flags that change some calls, with their scopes; None where this target already does as they ask."""
    layout = Layout(target.model)
    small = target.convention(Signature(Record("struct", "small", (("n", i32),)), (("n", i32),)), layout)
    floats = target.convention(Signature(f64, ()), layout)
    bank = getattr(floats.result.pieces[0].register, "bank", "int")
    return {
        r"-mregparm=[1-9]|-mrtd": "arguments" if small.stack_size else None,
        _SMALL_IN_REGISTERS: "small results" if small.result.indirect else None,
        r"-fpcc-struct-return": None if small.result.indirect else "small results",
        r"-mno-sse2?": "floats" if bank == "float" else None,
        r"-msoft-float|-mgeneral-regs-only": None if bank == "int" else "floats",
        r"-mno-(80387|x87|fp-ret-in-387)|-msseregparm": None if bank in ("int", "float") else "floats",
        r"-mabi=(?!(sysv|aapcs(-linux|-vfp)?|i?lp(32|64)[fd]?)$).*|-fcall-(used|saved)-.*": "calls",
        r"-frwpi|-fptrauth-calls|-fleading-underscore": "calls",
    }


def known_scopes(flags: Sequence[str], target: Target) -> list[tuple[str, str]]:
    """Each flag that changes some calls, with its scope."""
    scopes = _scopes_by_pattern(target)
    return [(flag, scope) for flag in flags if (scope := _scope(flag, scopes, target))]


def known_doubts(flags: Sequence[str], target: Target) -> list[Doubt]:
    """For flags that a compiler has recorded, whose effects on layout are recorded too."""
    return [Doubt(f"the flag {flag}", scope) for flag, scope in known_scopes(flags, target)]


def fixed_registers(flags: Sequence[str], target: Target) -> frozenset[Register]:
    """The parts of those in which C expects to find something of its own, and which SPASM can do without."""
    named = (fixed_by(flag, target) for flag in flags)
    return frozenset(parts_of(register for register in named if register and register in target.callee_saved))


def fixed_by(flag: str, target: Target) -> Register | None:
    view = target.registers.get(flag.removeprefix("-ffixed-").upper()) if flag.startswith("-ffixed-") else None
    return view.register if view else None


def _scope(flag: str, scopes: dict[str, str | None], target: Target) -> str | None:
    if (register := fixed_by(flag, target)) and register not in target.callee_saved:  # calls and frames may need it
        return "calls" if any(register in bank for bank in target.banks.values()) else None
    if found := re.fullmatch(r"-m(stack-alignment|(?:incoming|preferred)-stack-boundary)=(\d{1,4})", flag):
        expected = int(found[2]) if found[1] == "stack-alignment" else 1 << int(found[2])
        return "calls" if expected > target.stack_align else None
    return next((scope for pattern, scope in scopes.items() if re.fullmatch(pattern, flag)), None)


def doubts(flags: Sequence[str], target: Target, macros: Callable[[Sequence[str], str], set[str]]) -> Iterator[Doubt]:
    """For flags that clang is given. `macros` tells what clang has defined, with some flags and after some text."""
    own = [index for index in range(len(flags)) if not (index and WITH_ARGUMENT.fullmatch(flags[index - 1]))]
    machine: list[str] = []
    for index in own:
        if re.match(r"-m(?!llvm)|--?target|-E[BL]", flags[index]) and flags[index - 1 : index] != ["-Xclang"]:
            machine += flags[index : index + 1 + (flags[index] in ("-target", "-meabi", "-mthread-model"))]
    scopes = _scopes_by_pattern(target)
    yield from _other_machine(machine, target, macros, scopes[_SMALL_IN_REGISTERS])
    for flag in (flags[index] for index in own):
        if re.fullmatch(r"-f(un|no-)signed-bitfields", flag):  # clang takes it, and does nothing
            yield Doubt(f"the flag {flag}", "bit-fields")
        elif flag.startswith(("@", "--config")):  # a file of more flags
            yield Doubt(f"the flag {flag}", "calls")
        elif flag != "-mrtd" and (scope := _scope(flag, scopes, target)):  # clang shows -mrtd in each function's type
            yield Doubt(f"the flag {flag}", scope)


def _other_machine(
    flags: Sequence[str], target: Target, macros: Callable[[Sequence[str], str], set[str]], other_system: str | None
) -> Iterator[Doubt]:
    """Many flags choose a CPU or an ABI, and undo each other, so clang is asked where they end up.

    `other_system` is the scope for another system that uses ELF, which may return small structs in registers.
    """
    if not flags:
        return
    architecture = target.clang_flags[0].removeprefix("--target=").partition("-")[0]
    text = f"#if __is_target_arch({architecture})\n#define SAME_MACHINE\n#endif\n"
    text += "#if __is_target_os(linux) || __is_target_os(unknown)\n#define SAME_SYSTEM\n#endif\n"
    changed = " ".join(macros([], text) ^ macros(flags, text))
    cause = f"the flag{'s' * (len(flags) > 1)} {' '.join(flags)}"
    if re.search(r"SAME_MACHINE|ENDIAN|LP(32|64)|__ELF__", changed):
        yield Doubt(cause, "everything")
    if other_system and "SAME_SYSTEM" in changed:
        yield Doubt(cause, other_system)
    for name in changed.split():
        if re.search(r"PCS|EABI|_abi_", name):
            yield Doubt(cause, "floats" if re.search(r"VFP|float", name) else "calls")
