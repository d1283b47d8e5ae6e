"""Calls and data in this process, with the Python values that `Machine` takes.

A call with only numbers and buffers goes straight through ctypes. For any other, `Marshal` packs
the arguments, and a thunk written with SPASM's builder passes them on: ctypes knows nothing of
`regs=` functions, and passes unions and bit-fields wrongly.
"""

from __future__ import annotations

import ctypes
import functools
import weakref
from collections.abc import Callable, Sequence
from typing import Any

from ...base.errors import mistake
from ...base.layout import Layout
from ...base.numbers import round_up
from ...base.types import Pointer, Signature, Type, bare, is_const, ptr, sig, usize, void
from ...script.run import build
from ...target.target import Target
from ..values.arguments import arguments
from ..values.marshal import Marshal, Value, need_few

NO_BYTES = ctypes.c_char * 0
SLOW = object()  # in place of an argument that ctypes cannot be given
# For each loaded image, what its data has been made to point to.
LASTING: weakref.WeakKeyDictionary[object, list[Scope]] = weakref.WeakKeyDictionary()


def address_of(buffer: Any) -> int:
    return ctypes.addressof(NO_BYTES.from_buffer(buffer))


class Heap:
    """This process's memory, as `Marshal` sees a machine's. What it allocates lasts as long as it does."""

    def __init__(self) -> None:
        self.blocks: list[bytearray] = []

    def allocate(self, size: int, align: int, name: object, const: bool = False) -> int:
        align = max(align, 16)
        self.blocks.append(bytearray(size + align))
        return round_up(address_of(self.blocks[-1]), align)

    def read(self, address: int, size: int) -> bytes:
        return bytes((ctypes.c_char * size).from_address(address))

    def write(self, address: int, value: bytes | bytearray) -> None:
        ctypes.memmove(address, bytes(value), len(value))


class Scope:
    """Packs values, and keeps alive what they point to."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.heap = layout, Heap()
        self.marshal = Marshal(layout, self.heap, self._callback)  # type: ignore[arg-type]
        self.kept: list[object] = []
        self.failures: list[BaseException] = []

    def pack(self, values: Sequence[Value]) -> list[bytes]:
        return self.marshal.pack([value._replace(value=self._lend(value.type, value.value)) for value in values])

    def _lend(self, kind: Type, value: Any) -> Any:
        pointer = bare(kind)
        if not isinstance(pointer, Pointer) or value is None or isinstance(value, int):
            return value
        lent = _borrow(is_const(pointer.to), value)
        if lent is SLOW:
            return value
        self.kept += [value, lent]
        return ctypes.cast(lent, ctypes.c_void_p).value or 0

    def _callback(self, run: Callable[..., Any], signature: Signature, name: str) -> int:
        if hasattr(run, "loaded_in"):
            self.kept.append(run)
            return int(vars(run)["address"])
        prototype = _prototype(signature, self.layout)
        if prototype is None:
            raise mistake(f"{name}: load can call back only a function of numbers and pointers, not {signature}")

        def call_back(*args: Any) -> Any:
            try:
                if self.failures:
                    return 0
                result = run(*(0 if arg is None else arg for arg in args))
                if bare(signature.result) == void:
                    return None
                (data,) = self.pack([Value(signature.result, result, f"the result of {name}")])
                return self.marshal.unpack(signature.result, data)
            except BaseException as failure:  # it cannot pass through the code, so the call raises it at its end
                self.failures.append(failure)
                return 0

        self.kept.append(pointer := prototype(call_back))
        return ctypes.cast(pointer, ctypes.c_void_p).value or 0


class Data:
    """A symbol's `address`, and its `value` if its type is known."""

    def __init__(self, name: str, address: int, kind: Type | None, layout: Layout, writable: bool, home: object):
        self.address, self._name, self._kind, self._layout = address, name, kind, layout
        self._writable, self._home = writable, home

    @property
    def value(self) -> Any:
        kind, scope = self._type(), Scope(self._layout)
        need_few(self._layout, kind)
        return scope.marshal.unpack(kind, scope.heap.read(self.address, self._layout.size(kind)))

    @value.setter
    def value(self, value: Any) -> None:
        kind, scope = self._type(), Scope(self._layout)
        if not self._writable:
            raise mistake(f"{self._name!r} is read-only")
        scope.heap.write(self.address, scope.pack([Value(kind, value, repr(self._name))])[0])
        if scope.heap.blocks or scope.kept:  # what it points to must last as long as the code can see it
            LASTING.setdefault(self._home, []).append(scope)

    def _type(self) -> Type:
        if self._kind is None:
            raise mistake(f"{self._name!r} has no known type, so only its .address can be used")
        return self._kind

    def __call__(self, *args: Any) -> None:
        raise mistake(f"{self._name!r} has no signature; if it is a function, pass signatures={{{self._name!r}: ...}}")

    def __repr__(self) -> str:
        return f"<spasm data {self._name} at {self.address:#x}>"


def function(
    name: str,
    address: int,
    signature: Signature,
    layout: Layout,
    target: Target,
    load: Callable[..., Any],
    home: object,
) -> Callable[..., Any]:
    """A Python function that calls the one at `address`, and keeps its `home` mapped."""
    result, prototype = signature.result, _prototype(signature, layout)
    direct = prototype(address) if prototype else None
    converters = [_converter(kind, layout) for _, kind in signature.params] if direct else []
    nullable = isinstance(bare(result), Pointer)

    @functools.cache
    def thunk(kinds: tuple[Type, ...]) -> Any:
        return load(build(functools.partial(_write_thunk, signature, kinds), target.name)).thunk

    def call(*args: Any) -> Any:
        if direct and len(args) == len(converters):
            ready = [convert(arg) for convert, arg in zip(converters, args)]  # noqa: B905, since strict= is slow
            if SLOW not in ready:
                return (direct(*ready) or 0) if nullable else direct(*ready)
        values, scope = arguments(name, signature, args, layout), Scope(layout)
        kinds, heap = tuple(value.type for value in values), scope.heap
        through = thunk(kinds)  # first, since it refuses what is too large to pass
        size = 0 if bare(result) == void else layout.size(result)
        places = [heap.allocate(size, layout.align(result) if size else 1, name)]
        for kind, data in zip(kinds, scope.pack(values), strict=True):
            places.append(heap.allocate(len(data), layout.align(kind), name))
            heap.write(places[-1], data)
        through(address, (ctypes.c_void_p * len(places))(*places))
        if scope.failures:
            raise scope.failures[0]
        scope.marshal.write_back()
        return scope.marshal.unpack(result, heap.read(places[0], size)) if size else None

    call.__name__ = call.__qualname__ = name
    vars(call).update(address=address, loaded_in=home)
    return call


def _write_thunk(signature: Signature, kinds: tuple[Type, ...], B: Any) -> None:
    """`places` has the address of the result, and then that of each argument."""
    with B.fn("thunk", sig(void, callee=ptr(signature), places=ptr(usize))) as (callee, places):
        value = B.call(callee, *(B.at(kind, B.var(ptr(void), places[n])) for n, kind in enumerate(kinds, 1)))
        if bare(signature.result) != void:
            B.mv(B.at(bare(signature.result), B.var(ptr(void), places[0])), value)


def _prototype(signature: Signature, layout: Layout) -> Any:
    """ctypes' type for a function, if it can be trusted with it."""
    if signature.in_registers or signature.named is not None:
        return None
    params, result = [_c_type(kind, layout) for _, kind in signature.params], _c_type(signature.result, layout)
    return ctypes.CFUNCTYPE(result, *params) if all(params) and (result or bare(signature.result) == void) else None


def _c_type(kind: Type, layout: Layout) -> Any:
    scalar = layout.scalar(kind)
    if isinstance(bare(kind), Pointer):
        return ctypes.c_void_p
    if scalar and scalar.kind in ("int", "bool"):
        return getattr(ctypes, f"c_{'' if scalar.signed else 'u'}int{scalar.bits}")
    return {4: ctypes.c_float, 8: ctypes.c_double}[scalar.size] if scalar and scalar.kind == "float" else None


def _converter(kind: Type, layout: Layout) -> Callable[[Any], Any]:
    """What makes an argument ready for ctypes. All that is unusual or wrong is left to `Marshal`."""
    pointer, scalar = bare(kind), layout.scalar(kind)
    if isinstance(pointer, Pointer):
        return functools.partial(_borrow, is_const(pointer.to))
    assert scalar
    if scalar.kind == "float":
        limit = 3.4e38 if scalar.size == 4 else 1e308
        return lambda value: value if type(value) in (float, int) and abs(value) < limit else SLOW
    lowest, highest = scalar.lowest, scalar.highest
    return lambda value: value if type(value) is int and lowest <= value <= highest else SLOW


def _borrow(const: bool, value: Any) -> Any:
    """A pointer argument that needs no copy. What Python holds immutable is lent only to a const pointer."""
    kind = type(value)
    if kind is bytes:
        return value if const else SLOW
    if kind is int:
        return value if 0 <= value < 1 << 8 * ctypes.sizeof(ctypes.c_void_p) else SLOW
    if value is None:
        return None
    try:
        return NO_BYTES.from_buffer(value)
    except TypeError:
        if kind is Data or hasattr(value, "loaded_in"):
            return value.address
        return _read_only(value) if const else SLOW


def _read_only(value: Any) -> Any:
    """ctypes has no way of its own to the address of a read-only buffer."""
    try:
        view = memoryview(value)
    except TypeError:
        return SLOW
    if not view.c_contiguous:
        return SLOW
    record = (ctypes.c_void_p * 16)()  # room for a Py_buffer, which starts with the address
    ctypes.pythonapi.PyObject_GetBuffer(ctypes.py_object(view), record, 0)
    pointer = (ctypes.c_char * 0).from_address(record[0] or 0)
    ctypes.pythonapi.PyBuffer_Release(record)
    vars(pointer)["view"] = view  # a buffer cannot move while a view of it lives
    return pointer
