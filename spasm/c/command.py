"""Makes clang's command line from the flags that a C compiler was given, which is often gcc."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence

from ..target.options import WITH_ARGUMENT

# Flags that write files, name a step of the build, make errors of warnings, or load a plugin that changes only code.
_NEVER = re.compile(
    r"""-M(M?D?|[GP]|[FJQT].*) | --(write-)?(user-)?dependencies | -[cSEv] | -o | --?save-temps.* | -ftime-trace.*
    | -Werror.* | -Wfatal-errors | --?pedantic-errors | -fplugin=.*(stackleak|structleak|latent_entropy)_plugin\.so""",
    re.VERBOSE,
)
# Flags that bear on no type or call, or that `doubts` weighs. clang keeps those that it knows, which may define macros.
_HARMLESS = re.compile(
    r"""-f(no-)?(
        # optimisation
        (tree|ipa|sched|schedule|sel-sched|selective|gcse|loop|graphite|ira|lra|ssa|vect|simd|inline|align|lto)\d?\b.*
        | (reorder|split|unroll|unswitch|peel|move|isolate|devirtualize|modulo|shrink|if|branch|optimize)\b.*
        | (early|partial|indirect)-inlining | conserve-stack | allow-store-data-races | toplevel-reorder | peephole2?
        | (code-hoisting|store-merging|hoist-adjacent-loads|forward-propagate|guess-branch-probability|crossjumping)
        | (section-anchors|caller-saves|cprop-registers|rename-registers|compare-elim|thread-jumps|defer-pop|dce|dse)
        | (cse|rerun|combine|auto|delete|keep|merge|lifetime|live|predictive|prefetch|version|fat|use-linker)-.*
        | expensive-optimizations | delayed-branch | ivopts | web | tracer | ree | strict-volatile-bitfields
        | whole-program | printf-return-value | min-function-alignment=.* | zero-init-padding-bits=.*
        | aggressive-loop-optimizations | allocation-dce | bit-tests | function-cse | limit-function-alignment | vpt
        | reschedule-.* | stdarg-opt | unconstrained-commons | wrapv-pointer | fp-int-builtin-inexact | gnu-unique
        # hardening and instrumentation
        | (stack|sanitize|harden|profile|instrument|patchable|cf-protection|zero-call-used-regs|trivial-auto)\b.*
        | strict-flex-arrays.* | condition-coverage | plugin-arg-.* | asan-shadow-offset=.*
        # messages, dumps and debug information
        | (diagnostics|dump|opt-info|analyzer|callgraph-info|var-tracking|debug|dwarf2|emit-struct-debug)\b.*
        | (eliminate|track-macro|max-errors|message-length|mem-report|time-report|cyclomatic-complexity)\b.*
        | canonical-system-headers
    ) | -m(no-)?(
        (preferred|incoming)-stack-boundary=\d+ | (indirect-branch|function-return|harden-sls|branch-protection).*
        | (record|nop)-mcount | fentry.* | record-return | instrument-return=.* | skip-rax-setup | manual-endbr
        | stack-protector-guard.* | sign-return-address=.* | (tune|stringop-strategy|mem(cpy|set)-strategy)=.*
        | accumulate-outgoing-args | push-args | vzeroupper | cet-switch | direct-extern-access | avx256-split.*
        | fix-.* | track-speculation | outline-atomics | pc-relative-literal-loads | low-precision-.* | branch-cost=.*
        | \w+-interwork | sched-prolog | slow-flash-data | pure-code | word-relocations | poke-function-name
        | apcs(-frame)? | asm-syntax-unified | isa-spec=.* | \w+-attribute | shorten-memrefs | explicit-relocs
        | small-data-limit=.* | align-data=.* | f?div | plt | csr-check | abi=lp64 | fpu=auto | fp16-format=ieee
    ) | -mno-fdpic | -g(?!nat).* | -W[^p].* | --?specs=(.*/)?(nano|nosys|rdimon|picolibc)\.specs | --param.*""",
    re.VERBOSE,
)


def for_clang(flags: Sequence[str], takes: Callable[[tuple[str, ...]], bool]) -> list[str]:
    """`takes` tells whether clang accepts an option. Any other that it rejects stays, so that its error names it."""
    kept: list[str] = []
    for option in _options(flags):
        if option[0].startswith("-Wp,"):
            rest = re.sub(r",-M(M?D|[FQT]),[^,]*|,-M[MGP]?(?=,|$)", "", option[0])
            kept += [rest] if rest != "-Wp" else []
        elif option[0] == "-fsingle-precision-constant":  # clang takes gcc's name for it, and does nothing
            kept += ["-Xclang", "-cl-single-precision-constant"]
        elif not _NEVER.fullmatch(option[0]) and (not _HARMLESS.fullmatch(option[0]) or takes(option)):
            kept += option
    return kept


def _options(flags: Sequence[str]) -> Iterator[tuple[str, ...]]:
    """Each flag, with the next word if that is its argument."""
    words = iter(flags)
    for word in words:
        paired = WITH_ARGUMENT.fullmatch(word) or word in ("-Xclang", "-MJ")
        yield (word, argument) if paired and (argument := next(words, None)) is not None else (word,)
