"""SPASM, a structured portable assembler.

Each name is imported when it is first used: pytest loads this package in every run, for its plug-in.
"""

import importlib

TYPE_CHECKING: bool = False  # as typing's, without the cost of importing that; jedi needs the annotation
if TYPE_CHECKING:
    # isort: off
    from .script.builder import Builder as Builder
    from .lang.operands import Condition as Condition, Operand as Operand
    from .script.object import Object as Object
    from .base.errors import Error as Error, Fault as Fault
    from .base.types import (
        Type as Type, u8 as u8, u16 as u16, u32 as u32, u64 as u64, i8 as i8, i16 as i16, i32 as i32, i64 as i64,
        usize as usize, isize as isize, f32 as f32, f64 as f64, char as char, bool_ as bool_, void as void,
        ptr as ptr, const as const, array as array, struct as struct, union as union, packed as packed,
        aligned as aligned, bits as bits, enum as enum, sig as sig, variadic as variadic, vec as vec,
    )  # fmt: skip
    from .machine.machine import Machine as Machine
    from .machine.host.load import load as load
    from .script.encode import encode as encode
    from .linker.link import link as link
    from .script.run import build as build, require as require

_HOMES = {
    "script.builder": "Builder",
    "base.errors": "Error Fault",
    "lang.operands": "Condition Operand",
    "script.object": "Object",
    "base.types": "Type u8 u16 u32 u64 i8 i16 i32 i64 usize isize f32 f64 char bool_ void "
    "ptr const array struct union packed aligned bits enum sig variadic vec",
    "machine.machine": "Machine",
    "machine.host.load": "load",
    "script.encode": "encode",
    "linker.link": "link",
    "script.run": "build require",
}
_NAMES = {name: home for home, names in _HOMES.items() for name in names.split()}

if not TYPE_CHECKING:
    __all__ = list(_NAMES)

    def __getattr__(name: str) -> object:
        if name not in _NAMES:
            from .base.errors import suggest

            raise AttributeError(f"spasm has no {name!r}{suggest(name, _NAMES)}")
        value = globals()[name] = getattr(importlib.import_module(f".{_NAMES[name]}", __name__), name)
        return value

    def __dir__() -> list[str]:
        return sorted(_NAMES)
