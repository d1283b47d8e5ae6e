"""Which names a header can use: those that C and C++ both leave free, with the header's own includes."""

from __future__ import annotations

import re

from ..base.errors import Error
from ..base.source import Where

_KEYWORDS = """
    alignas alignof and and_eq asm auto bitand bitor bool break case catch char char8_t char16_t char32_t class
    co_await co_return co_yield compl concept const const_cast consteval constexpr constinit continue decltype
    default delete do double dynamic_cast else enum explicit export extern false float for friend goto if inline
    int long mutable namespace new noexcept not not_eq nullptr operator or or_eq private protected public register
    reinterpret_cast requires restrict return short signed sizeof static static_assert static_cast struct switch
    template this thread_local throw true try typedef typeid typename typeof typeof_unqual union unsigned using
    virtual void volatile wchar_t while xor xor_eq
    _Alignas _Alignof _Atomic _BitInt _Bool _Complex _Generic _Imaginary _Noreturn _Pragma _Static_assert
    _Thread_local __alignof __asm __attribute __auto_type __const __inline __int128 __null __restrict __signed
    __thread __typeof __volatile
"""
# What the compiler, stddef.h, stdint.h and the header itself define.
_DEFINED = r"""
    NULL | offsetof | linux | unix | __cplusplus | __\w+__ | __builtin_\w+ | _(Float|Decimal)\d+x? | SPASM_\w+
    | (size|ptrdiff|max_align|nullptr)_t | u?int(_least|_fast)?(8|16|32|64)_t | u?int(ptr|max)_t
    | (U?INT(_LEAST|_FAST)?(8|16|32|64)|U?INT(PTR|MAX)|PTRDIFF|SIZE|SIG_ATOMIC|WCHAR|WINT)_(MIN|MAX|WIDTH|C)
"""
_REFUSALS = (
    (r"(?![A-Za-z_]\w*\Z).*", "a C name has only ASCII letters, digits and _, and starts with no digit"),
    ("|".join(_KEYWORDS.split()), "it is a keyword of C or C++"),
    (_DEFINED, "C's compilers or standard headers define it"),
)
_PATTERNS = [(re.compile(pattern, re.ASCII | re.DOTALL | re.VERBOSE), why) for pattern, why in _REFUSALS]


def c_name(name: str, role: str, where: Where | None, defined: bool = False) -> str:
    """`name`, once it is known to be safe in a header. One that C has `defined` need only be well formed."""
    for pattern, why in _PATTERNS[:1] if defined else _PATTERNS:
        if pattern.fullmatch(name):
            raise Error(f"the {role} {name!r} cannot go in a header: {why}; rename it", where)
    return name


def comment(text: str) -> str:
    """A comment that no text can end, continue or nest."""
    return "/* " + re.sub(r"[^A-Za-z0-9_ .,:;=()'-]", lambda found: f"<{ord(found[0]):02x}>", text) + " */"
