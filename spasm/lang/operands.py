"""The handles that a script holds: they turn `p[i].x` and `a < b` into plain values.

An `Operand` has no attributes of its own, so that every name is free for a field. Python syntax
that looks as if it would emit code, but cannot, is refused with the call to use instead.
"""

from __future__ import annotations

from typing import Any, NoReturn

from ..base.errors import Error, mistake, placed
from ..base.layout import Layout
from ..base.limits import shown
from ..base.source import here
from ..base.types import Array, Pointer, Primitive, Signature, Type, bare, is_const
from .values import Address, Comparison, Junction, Negation, Place, Predicate, Sum, Value, Variable


class Logic:
    """Conditions and operands both join with `&`, `|` and `~`."""

    __slots__ = ()

    def __and__(self, other: Logic | bool) -> Condition:
        return _join(True, self, other)

    def __or__(self, other: Logic | bool) -> Condition:
        return _join(False, self, other)

    def __rand__(self, other: bool) -> Condition:
        return _join(True, other, self)

    def __ror__(self, other: bool) -> Condition:
        return _join(False, other, self)

    def __invert__(self) -> Condition:
        return Condition(Negation(predicate(self)))

    def __bool__(self) -> NoReturn:
        raise mistake(
            "Python's if, while, and, or and not cannot test a value of the running code; use B.if_(...) or "
            "B.while_(...), and join conditions in parentheses, as (a < b) & (b < c) or (a == 1) | ~(b < c)"
        )


class Condition(Logic):
    """A test that the running code makes."""

    __slots__ = ("_predicate",)

    def __init__(self, test: Predicate) -> None:
        self._predicate = test


class Operand(Logic):
    """A variable, a register, memory or an address."""

    __slots__ = ("_spasm_layout", "_spasm_value")
    _spasm_value: Variable | Place | Address | Sum
    _spasm_layout: Layout

    def __init__(self, value: Variable | Place | Address | Sum, layout: Layout) -> None:
        _set_value(self, value)
        _set_layout(self, layout)

    def __getattr__(self, name: str) -> Operand:
        if name.startswith("__") and name.endswith("__"):
            raise AttributeError(name)
        return self[name]

    def __getitem__(self, key: Operand | int | str) -> Operand:
        layout = self._spasm_layout
        try:
            value = value_of(self)
            return Operand(member(value, key, layout) if isinstance(key, str) else element(value, key, layout), layout)
        except Error as error:
            raise placed(error, here()) from None

    def __eq__(self, other: Operand | float) -> Condition:  # type: ignore[override]
        return Condition(Comparison("eq", value_of(self), value_of(other)))

    def __ne__(self, other: Operand | float) -> Condition:  # type: ignore[override]
        return Condition(Comparison("ne", value_of(self), value_of(other)))

    def __lt__(self, other: Operand | float) -> Condition:
        return Condition(Comparison("lt", value_of(self), value_of(other)))

    def __le__(self, other: Operand | float) -> Condition:
        return Condition(Comparison("le", value_of(self), value_of(other)))

    def __gt__(self, other: Operand | float) -> Condition:
        return Condition(Comparison("gt", value_of(self), value_of(other)))

    def __ge__(self, other: Operand | float) -> Condition:
        return Condition(Comparison("ge", value_of(self), value_of(other)))

    __hash__ = object.__hash__

    def __add__(self, other: Operand | int) -> Operand:
        a, b = index_of(self), index_of(other)
        return Operand(Sum(a.terms + b.terms, a.constant + b.constant), self._spasm_layout)

    __radd__ = __add__

    def __mul__(self, factor: int) -> Operand:
        if not isinstance(factor, int):
            raise mistake("an index can be multiplied only by a Python int; use B.mul(d, a, b)")
        terms, constant = index_of(self)
        return Operand(Sum(tuple((v, scale * factor) for v, scale in terms), constant * factor), self._spasm_layout)

    __rmul__ = __mul__

    def __sub__(self, other: Operand | int) -> Operand:
        return self + Operand(index_of(other), self._spasm_layout) * -1

    def __rsub__(self, other: int) -> Operand:
        return self * -1 + other

    def __repr__(self) -> str:
        value = self._spasm_value
        if isinstance(value, Variable):
            return f"<{value}: {value.type}>"
        if isinstance(value, Sum):
            return "<index>"
        return f"<{'memory' if isinstance(value, Place) else 'address'}: {value.type}>"


_set_value = Operand.__dict__["_spasm_value"].__set__
_set_layout = Operand.__dict__["_spasm_layout"].__set__


def _refuse(message: str, *methods: str) -> None:
    def refusal(*_: Any) -> NoReturn:
        raise mistake(message)

    for method in methods:
        setattr(Operand, f"__{method}__", refusal)


_refuse("assigning in Python records no store; use B.mv(destination, value)", "setattr", "setitem")
_refuse(
    "this value is known only when the code runs; to count or loop with it use B.for_(...), to index a table put "
    "that in B.data(...), and to convert it use B.var(T, x)",
    "index",
    "iter",
)
_refuse("an operand has no len(); keep a length in a variable, or measure a type with B.sizeof(T)", "len")
_refuse("Python's ** records nothing; use B.mul(d, a, b), or B.shl(d, 1, n) for a power of two", "pow", "rpow")
_refuse("Python's divmod records nothing; use B.div(d, a, b) and B.rem(d, a, b)", "divmod", "rdivmod")
_refuse("only a block goes in a `with`; write x = B.var(T), or `with B.if_(x):`", "enter", "exit")
_refuse("an operand cannot be called from Python; use B.call(function, ...)", "call")
_refuse("Python's - records nothing; use B.neg(d, a)", "neg")
_refuse("Python's abs records nothing; use B.abs(d, a)", "abs")
for _method, _sign, _call in [("add", "+", "add"), ("sub", "-", "sub"), ("mul", "*", "mul"), ("and", "&", "and_"),
                              ("or", "|", "or_")]:  # fmt: skip
    _refuse(f"{_sign}= records nothing; use B.{_call}(d, a)", f"i{_method}")
for _method, _sign, _call in [("truediv", "/", "div"), ("floordiv", "//", "div"), ("mod", "%", "rem"),
                              ("xor", "^", "xor"), ("lshift", "<<", "shl"), ("rshift", ">>", "shr")]:  # fmt: skip
    _refuse(f"Python's {_sign} records nothing; use B.{_call}(d, a, b)", _method, f"r{_method}")


def value_of(x: object) -> Value:
    """What a handle or a literal stands for."""
    if type(x) is Operand:
        value = x._spasm_value
        if type(value) is not Sum:
            return value  # type: ignore[return-value]
        raise mistake("+, - and * on operands work only in an index, as p[i + 1]; use B.add, B.sub or B.mul")
    if isinstance(x, int):
        return int(x)
    if isinstance(x, float):
        return float(x)
    if isinstance(x, Condition):
        fix = "use B.select(d, condition, 1, 0), or B.lt(d, a, b) and its like"
        if not isinstance(x._predicate, Comparison):
            fix = f"~, & and | make conditions, so for bits use B.not_, B.and_ or B.or_; otherwise {fix}"
        raise mistake(f"a condition is not a value; {fix}")
    raise mistake(f"{shown(x)} is not an operand{_instead(x)}")


def _instead(x: object) -> str:
    if isinstance(x, str | bytes) and len(x) == 1:
        return f"; for a character write ord({x!r})"
    hints = {
        str: '; write b"..." for text, or B.addr("name") for an address',
        bytes: "; text is an address, so compare its bytes one by one, or take B.addr(...) of it",
        type(None): "; NULL is 0",
        list: "; give values one by one, or put a table in B.data(...)",
        slice: "; for the address of an element use B.addr(p[i])",
    }
    return hints.get(type(x)) or getattr(type(x), "_as_operand", "")


def predicate(x: object) -> Predicate:
    """A condition, or the test that an operand is not zero."""
    return x._predicate if isinstance(x, Condition) else Comparison("ne", value_of(x), 0)


def _join(both: bool, a: object, b: object) -> Condition:
    if type(a) is int or type(b) is int:
        raise mistake(
            "& and | join conditions, each in parentheses, as (a < 1) | (b < 2); for bits use B.and_ or B.or_"
        )
    return Condition(Junction(both, predicate(a), predicate(b)))


def index_of(x: object) -> Sum:
    if type(x) is int:
        return Sum((), x)
    if isinstance(x, Operand) and isinstance(x._spasm_value, Sum):
        return x._spasm_value
    value = value_of(x)
    if isinstance(value, int):
        return Sum((), value)
    if not isinstance(value, Variable):
        raise mistake(
            "an index is made of variables and ints, so load this into a variable first, as B.var(T, ...); "
            "for arithmetic outside an index, use B.add, B.sub or B.mul"
        )
    return Sum(((value, 1),), 0)


def displaced(place: Place, by: Sum, scale: int, kind: Type) -> Place:
    """The memory of type `kind` that lies `by * scale` bytes on from `place`."""
    terms = place.terms
    for variable, factor in by.terms:
        terms += ((variable, factor * scale),)
    offset = place.offset + by.constant * scale
    return Place(kind, place.base, offset, terms, place.const or is_const(kind), False, place.unaligned)


def pointee(value: Value, use: str) -> Place:
    """The memory that a pointer points to."""
    if isinstance(value, Address):
        return value.place
    assert not isinstance(value, (int, float))
    if value.type is None:
        raise Error("the type of this result is not known yet; declare the function first with B.extern")
    pointer = bare(value.type)
    if not isinstance(pointer, Pointer):
        hint = "; use B.at(T, register)" if isinstance(value, Variable) and value.view else ""
        raise Error(f"{value.type} is not a pointer, so it has no {use}{hint}")
    if isinstance(value, Place):
        raise Error(f"this takes two accesses: load the pointer into a variable first, as B.var({pointer}, ...)")
    return Place(pointer.to, value, 0, (), is_const(pointer.to))


def member(value: Value, name: str, layout: Layout) -> Place:
    in_place = isinstance(value, Place) and not isinstance(bare(value.type), Pointer)
    place = value if in_place else pointee(value, f"field {name!r}")
    assert isinstance(place, Place)
    kind, offset, bits = layout.member(place.type, name)
    align = layout.align(kind) if bits is None else 1 << (bits.size - 1).bit_length()
    unaligned = place.unaligned or (offset | layout.align(place.type)) % align != 0
    const = place.const or is_const(kind)
    return Place(kind, place.base, place.offset + offset, place.terms, const, place.past_end, unaligned, bits)


def element(value: Value, key: object, layout: Layout) -> Place:
    index = index_of(key)
    if isinstance(value, Place) and isinstance(array := bare(value.type), Array):
        place = displaced(value, index, layout.size(array.of), array.of)
        if array is not value.type and layout.align(value.type) < layout.align(array):  # a typedef has lowered it
            place = place._replace(unaligned=True)
        if index.terms or not array.length or 0 <= index.constant < array.length:
            return place._replace(past_end=True) if value.past_end else place
        if index.constant == array.length:
            return place._replace(past_end=True)
        raise Error(f"index {index.constant} is outside {array}")
    place = pointee(value, "elements")
    if isinstance(kind := bare(place.type), Signature) or (isinstance(kind, Primitive) and kind.kind == "void"):
        raise Error(f"ptr({place.type}) has no elements; use B.at(T, pointer, offset)")
    return displaced(place, index, layout.size(place.type), place.type)
