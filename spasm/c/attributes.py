"""The attributes of gcc and clang: which of them SPASM may pass over, and how to find them in a declaration.

An attribute that is not listed here, and that the reader does not act on, makes its declaration unusable.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

_HARMLESS = {
    "diagnostics": """access annotate assume_aligned availability bitwise btf_decl_tag btf_type_tag callback context
        counted_by deprecated designated_init diagnose_if diagnose_as_builtin enable_if enforce_tcb enforce_tcb_leaf
        enum_extensibility error fallthrough fd_arg fd_arg_read fd_arg_write flag_enum force format format_arg
        maybe_unused nocast noderef nodiscard noescape nonnull nonnull_if_nonzero nonstring null_terminated_string_arg
        returns_nonnull sentinel strict_flex_array tainted_args unavailable unused warn_if_not_aligned warn_unused
        warn_unused_result warning analyzer_noreturn argument_with_type_tag pointer_with_type_tag
        type_tag_for_datatype unsafe_buffer_usage expected_throw external_source_symbol""",
    "promises to the optimiser": """alloc_align alloc_size cold const convergent hot leaf malloc may_alias noalias
        noduplicate nomerge nothrow not_tail_called pure reproducible restrict unsequenced""",
    "how a definition is compiled": """always_inline artificial cf_check cfi_canonical_jump_table cmse_nonsecure_entry
        code_align disable_sanitizer_instrumentation disable_tail_calls fentry_name fentry_section flatten
        force_align_arg_pointer function_return gnu_inline indirect_branch indirect_return min_vector_width minsize
        ms_hook_prologue naked no_address_safety_analysis no_builtin no_caller_saved_registers no_icf
        no_instrument_function no_profile_instrument_function no_reorder no_sanitize no_sanitize_address
        no_sanitize_coverage no_sanitize_memory no_sanitize_thread no_sanitize_undefined no_speculative_load_hardening
        no_split_stack no_stack_limit no_stack_protector nocf_check noclone nodebug noinline noipa nouwtable optimize
        optnone patchable_function_entry simd speculative_load_hardening stack_protect target target_clones
        xray_always_instrument xray_log_args xray_never_instrument zero_call_used_regs""",
    "where a definition goes": """alias common constructor destructor dllexport dllimport externally_visible ifunc
        loader_uninitialized long_call nocommon nodirect_extern_access noinit noplt persistent retain section selectany
        short_call symver tls_model used""",
    "what clang measures or tells in another way": """_Alignas _Noreturn alignas aligned cdecl mode ms_struct
        no_randomize_layout noreturn packed randomize_layout sysv_abi vector_size visibility weak weak_import""",
}
_NAMES = frozenset(" ".join(_HARMLESS.values()).split())
# clang's analyses of locks, handles and ownership, and what it notes for other languages.
_FAMILIES = re.compile(
    r".*(capability|_lock|lock_|locks_|lockable|guarded_|thread_safety|_handle$).*"
    r"|(acquired|ownership|swift|objc|ns|cf|os)_.*"
)
_OPENING = re.compile(r"(?:__attribute__\(\(|\[\[(?:\w+::)?|__declspec\()(\w+)|\b(_Alignas|alignas|_Noreturn)\b")


class Attribute(NamedTuple):
    name: str
    text: str  # all of it, as C takes it


def plain_name(name: str) -> str:
    """`__packed__` and `gnu::packed` are `packed`."""
    return re.sub(r"^__(.+)__$", r"\1", name.rpartition("::")[2])


def is_harmless(name: str) -> bool:
    return name in _NAMES or bool(_FAMILIES.fullmatch(name))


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
