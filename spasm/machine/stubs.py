"""Python functions that stand in for externs, and for pointers to functions.

An extern function is given an address in a region of gates: code that gets there runs a stub
instead. Extern data is given an address with no memory behind it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from ..base.errors import mistake, suggest
from ..base.types import Pointer, Signature, bare, i32, sig, usize, void
from ..linker.place import undefined
from ..linker.program import Program
from .engines.engine import Stop
from .values.memory import Memory

GATE_SIZE = 16
CALLBACKS = 256  # Python functions that one call may pass as pointers
EXTERN_DATA_SIZE = 0x10000
ANY_POINTER = Pointer(void)


class Stub(NamedTuple):
    name: str
    run: Callable[..., Any]
    signature: Signature


class Stubs:
    def __init__(self, program: Program, memory: Memory, end: int, given: Mapping[str, Callable[..., Any]]) -> None:
        """The gates lie just below `end`, and extern data below them."""
        if not isinstance(given, Mapping):
            raise mistake(f"stubs must be a dict of Python functions by name, not {given!r}")
        target, files = program.target, program.files
        names = undefined(files)
        types = {name: bare(kind) for name in names if (kind := program.type_of(name))}
        data = dict.fromkeys(name for name, kind in types.items() if not isinstance(kind, Signature))
        functions = dict.fromkeys(name for name in names if name not in data)

        size = GATE_SIZE * (len(functions) + CALLBACKS)
        self.gates = memory.map(end - size, size, "ax", target.padding(GATE_SIZE) * (size // GATE_SIZE))
        self.code_bit = target.emulation.code_bit
        slots = range(end - size, end, GATE_SIZE)
        self.spare = slots[len(functions) :]
        self.spans = {name: (slot, GATE_SIZE) for name, slot in zip(functions, slots, strict=False)}
        self.externs = {name: slot | self.code_bit for name, (slot, _) in self.spans.items()}
        for n, name in enumerate(data, 1):
            self.externs[name] = self.gates.address - n * EXTERN_DATA_SIZE
            self.spans[name] = self.externs[name], EXTERN_DATA_SIZE

        self.callbacks: dict[int, Stub] = {}
        self.bound = {
            self.spans[name][0]: Stub(repr(name), partial(run, memory), signature)
            for name, (run, signature) in DEFAULTS.items()
            if name in functions
        }
        declared = (s for obj in program.objects.values() for s in obj.symbols.values() if s.section is None)
        unused = [s.name for s in declared if s.kind == "function" and not _defined(program, s.name)]
        for name, run in given.items():
            if name not in functions and name not in unused:
                near = suggest(name, [*functions, *unused])
                raise mistake(f"there is a stub for {name!r}, which is not an extern function{near}")
            if not callable(run):
                raise mistake(f"the stub for {name!r} must be a Python function, not {run!r}")
            if name in functions:
                signature = types.get(name) or (DEFAULTS[name][1] if name in DEFAULTS else None)
                if not isinstance(signature, Signature):
                    raise mistake(f"the stub for {name!r} needs its type: pass signatures={{{name!r}: sig(...)}}")
                self.bound[self.spans[name][0]] = Stub(f"the stub for {name!r}", run, signature)

    def callback(self, run: Callable[..., Any], signature: Signature, name: str) -> int:
        """An address for a Python function, until the next call."""
        for address, stub in self.callbacks.items():
            if stub.run is run and stub.signature == signature:
                return address | self.code_bit
        if len(self.callbacks) == CALLBACKS:
            raise mistake(f"{name}: one call may pass at most {CALLBACKS} different Python functions")
        address = self.spare[len(self.callbacks)]
        self.callbacks[address] = Stub(name, run, signature)
        return address | self.code_bit

    def extern_at(self, address: int) -> str | None:
        return next((name for name, (start, size) in self.spans.items() if 0 <= address - start < size), None)


def _defined(program: Program, name: str) -> bool:
    symbols = (file.symbols.get(name) for file in program.files)
    return any(symbol and symbol.section is not None and symbol.binding != "local" for symbol in symbols)


# What compilers call without being asked. Their accesses are checked as the code's own are.


class Misuse(Stop):
    """A default stub was given bad arguments. Whoever called it knows the `pc`."""


def _check(memory: Memory, kind: str, address: int, size: int) -> None:
    if memory.forbids(address, size, "look" if kind == "read" else kind):
        raise Misuse(kind, 0, address, size)


def _memmove(memory: Memory, to: int, source: int, size: int) -> int:
    if size:
        _check(memory, "read", source, size)
        _check(memory, "write", to, size)
        memory.write(to, memory.read(source, size))
    return to


def _memcpy(memory: Memory, to: int, source: int, size: int) -> int:
    _memmove(memory, to, source, size)
    if 0 < abs(to - source) < size:  # compilers do copy a struct onto itself
        raise Misuse(f"a memcpy of {size} bytes between {source:#x} and {to:#x}, which overlap (use memmove)", 0)
    return to


def _memset(memory: Memory, to: int, value: int, size: int) -> int:
    if size:
        _check(memory, "write", to, size)
        memory.write(to, bytes([value & 0xFF]) * size)
    return to


def _memcmp(memory: Memory, a: int, b: int, size: int) -> int:
    if not size:
        return 0
    _check(memory, "read", a, size)
    _check(memory, "read", b, size)
    return next((x - y for x, y in zip(memory.read(a, size), memory.read(b, size), strict=True) if x != y), 0)


COPY = sig(ANY_POINTER, to=ANY_POINTER, source=ANY_POINTER, size=usize)
DEFAULTS: dict[str, tuple[Callable[..., int], Signature]] = {
    "memcpy": (_memcpy, COPY),
    "memmove": (_memmove, COPY),
    "memset": (_memset, sig(ANY_POINTER, to=ANY_POINTER, value=i32, size=usize)),
    "memcmp": (_memcmp, sig(i32, a=ANY_POINTER, b=ANY_POINTER, size=usize)),
}
