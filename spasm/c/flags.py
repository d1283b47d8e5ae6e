"""What a C compiler's flags mean for the code that SPASM links with.

A flag is harmless, or clang measures what it does, or it casts doubt on some of the declarations. Those are
refused when a script uses them, so a header can still give its constants and structs under a kernel's flags.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from ..base.layout import Layout
from ..base.types import Array, Record, Signature, Tag, Type, bare, f32, f64, i32, parts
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

_HARMLESS = re.compile(
    r"""-[DUIWOgixwvHMCPEScoLlBRp].* | -std=.* | --?(std|sysroot|include|param|gcc-toolchain|pedantic|no-).* | -ansi
    | -no(std|builtin|-).* | -undef | -trigraphs | -Qunused-arguments | -Xclang | -Xpreprocessor | -static | -shared
    | -resource-dir.* | -f(no-(?!pcc-struct-return|signed-bitfields).*)
    | -f(PI[CE]|pi[ce]|plt|common|freestanding|hosted|builtin.*|lto.*|openmp.*|blocks|declspec|asm.*|gnu.*|ms-.*
        |visibility.*|stack-.*|strict-.*|wrapv|trapv|omit-.*|.*unwind-tables|.*exceptions|.*-sections|.*-prefix-map=.*
        |.*diagnostics.*|message-length.*|macro-.*|debug-.*|dwarf.*|eliminate-.*|standalone-debug|show-.*|error-limit.*
        |.*-math.*|math-errno|fp-.*|excess-precision.*|signed-zeros|cf-protection.*|patchable-.*|profile-.*|coverage-.*
        |test-coverage|instrument-.*|xray-.*|align-.*|.*inline.*|unroll-.*|.*vectorize|tree-.*|optimize-.*|merge-.*
        |jump-tables|delete-null-pointer-checks|trivial-auto-var-init.*|zero-.*|tls-model=.*|emulated-tls|ident|addrsig
        |semantic-interposition|direct-access-external-data|integrated-.*|use-.*|syntax-only|verbose-asm|permissive
        |dollars-in-identifiers|.*-charset=.*|[dt][a-z]*graphs|.*bracket.*|double-square-.*|.*modules.*|time-.*
        |single-precision-constant|sanitize(?!.*cfi).*|split-stack|constexpr-.*|enable-matrix|fixed-point)
    # clang applies these, and SPASM takes the layouts and conventions that it reports.
    | -f(short-enums|short-wchar|(un)?signed-char|signed-bitfields|pack-struct.*|randomize-layout-.*|apple-pragma-pack)
    | -m(no-)?(align-double|ms-bitfields|rtd|long-double-\d+) | -mregparm=0
    # What these choose is checked against the target.
    | --?target(=.*)? | -m(32|64|x32|big-endian|little-endian|hard-float) | -E[BL]
    | -m(arch|cpu|tune|fpu|float-abi)=.* | -mabi=(sysv|aapcs(-linux|-vfp)?|i?lp(32|64)[fd]?)
    # These change only the code inside functions.
    | -m(no-)?(red-zone|relax|save-restore|(un|strict-)align.*|omit-leaf-frame-pointer|stackrealign|cx16|fentry
        |(record-|nop-)mcount|retpoline.*|lvi-.*|speculative-load-hardening|outline.*|fix-.*|long-calls|execute-only
        |pure-code|implicit-float|vzeroupper|skip-rax-setup|tls-.*|.*-interwork|global-merge|restrict-it|movt)
    | -m(cmodel|fpmath|branch-.*|sign-return-address|indirect-branch.*|function-return|harden-sls|stack-protector-.*
        |small-data-limit|prefer-vector-width|implicit-it|tp|asm|thread-model)(=.*)? | -mstack-alignment=(4|8|16)
    """,
    re.VERBOSE,
)
_WITH_ARGUMENT = re.compile(r"-[DUIxo]|-i[a-z]+|-M[FTQ]|-target|--param|--sysroot|--include")


def _known_scopes(target: Target) -> dict[str, str | None]:
    """The flags that change some calls, with their scopes; None where this target already does as they ask."""
    layout = Layout(target.model)
    small = target.convention(Signature(Record("struct", "small", (("n", i32),)), (("n", i32),)), layout)
    floats = target.convention(Signature(f64, ()), layout)
    bank = getattr(floats.result.pieces[0].register, "bank", "int")
    return {
        r"-mregparm=[1-9]|-mrtd": "arguments" if small.stack_size else None,
        r"-f(reg|no-pcc)-struct-return": "small results" if small.result.indirect else None,
        r"-fpcc-struct-return": None if small.result.indirect else "small results",
        r"-mno-sse2?": "floats" if bank == "float" else None,
        r"-msoft-float|-mgeneral-regs-only": None if bank == "int" else "floats",
        r"-mno-(80387|x87|fp-ret-in-387)|-msseregparm": None if bank in ("int", "float") else "floats",
        r"-mabi=(ms|apcs-gnu|atpcs|iwmmxt|.*\de)|-fcall-used-.*": "calls",
    }


def known_doubts(flags: Sequence[str], target: Target) -> Iterator[Doubt]:
    """For flags that a compiler has recorded, whose effects on layout are recorded too."""
    scopes = _known_scopes(target)
    for flag in flags:
        if scope := _scope(flag, scopes, target, None):
            yield Doubt(f"the flag {flag}", scope)


def _scope(flag: str, scopes: dict[str, str | None], target: Target, otherwise: str | None) -> str | None:
    if flag.startswith("-ffixed-"):  # C expects something in the register, where SPASM may have put a variable
        view = target.registers.get(flag.removeprefix("-ffixed-").upper())
        return "calls" if view and any(view.register in bank for bank in target.banks.values()) else None
    return next((scope for pattern, scope in scopes.items() if re.fullmatch(pattern, flag)), otherwise)


def doubts(flags: Sequence[str], target: Target, macros: Callable[[Sequence[str], str], set[str]]) -> Iterator[Doubt]:
    """For flags that clang is given. `macros` tells what clang has defined, with some flags and after some text."""
    options = [
        (flag, flags[index : index + 2] if flag == "-target" else [flag])
        for index, flag in enumerate(flags)
        if flag.startswith(("-", "@")) and not (index and _WITH_ARGUMENT.fullmatch(flags[index - 1]))
    ]
    machine = [word for flag, words in options if re.match(r"-m(?!llvm)|--?target|-E[BL]", flag) for word in words]
    yield from _other_machine(machine, target, macros)
    scopes = _known_scopes(target)
    for flag, _ in options:
        if re.fullmatch(r"-f(un|no-)signed-bitfields", flag):  # clang takes it, and does nothing
            yield Doubt(f"the flag {flag}", "bit-fields")
            continue
        scope = None if flag == "-mrtd" else _scope(flag, scopes, target, "unknown")
        if scope == "unknown":
            scope = None if _HARMLESS.fullmatch(flag) or _is_feature(flag, macros) else "calls"
        if scope:
            yield Doubt(f"the flag {flag}", scope)


def _other_machine(
    flags: Sequence[str], target: Target, macros: Callable[[Sequence[str], str], set[str]]
) -> Iterator[Doubt]:
    """Many flags choose a CPU or an ABI, and undo each other, so clang is asked where they end up."""
    if not flags:
        return
    architecture = target.clang_flags[0].removeprefix("--target=").partition("-")[0]
    same = f"__is_target_arch({architecture}) && (__is_target_os(linux) || __is_target_os(unknown))"
    text = f"#if {same}\n#define SAME_MACHINE\n#endif\n"
    changed = " ".join(macros([], text) ^ macros(flags, text))
    cause = f"the flag{'s' * (len(flags) > 1)} {' '.join(flags)}"
    if re.search(r"SAME_MACHINE|ENDIAN|LP(32|64)|__ELF__", changed):
        yield Doubt(cause, "everything")
    for name in changed.split():
        if re.search(r"PCS|EABI|_abi_", name):
            yield Doubt(cause, "floats" if re.search(r"VFP|float", name) else "calls")


def _is_feature(flag: str, macros: Callable[[Sequence[str], str], set[str]]) -> bool:
    """Whether it turns some of the CPU's instructions on or off, which a macro of its name then shows."""
    found = re.fullmatch(r"-m(?:no-?)?([\w.-]{3,})", flag)
    if not found:
        return False
    name = re.sub(r"[\W_]", "", found[1]).upper()
    return any(name in macro.replace("_", "").upper() for macro in macros([f"-m{found[1]}"], ""))
