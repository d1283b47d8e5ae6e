"""Moves, arithmetic and comparisons at any integer type, in terms of the selector's two widths."""

from __future__ import annotations

import operator

from ..base.errors import Error
from ..base.layout import Scalar
from ..base.limits import MAX_SELECT_OPERATORS
from ..ir.code import Mem, Reg
from ..lang.data import check_bit_field
from ..lang.values import Address, Comparison, Junction, Negation, Place, Predicate, Value, Variable
from ..target.primitives import Src, Test, exponent
from . import divide
from .operands import NUMBERS, Part
from .units import VECTORS, unsigned, width

SIGN_FREE = {"add", "sub", "mul", "and_", "or_", "xor", "neg", "not_"}  # the low bits depend on low bits alone
BITWISE = {"and_", "or_", "xor"}
BY_SIGN = {"div", "rem", "mulhi", "min", "max", "shr"}  # the selector is told the sign
COUNTED = {"shl", "shr", "rol", "ror"}
STAYS_EXACT = {"rem", "mulhi", "min", "max", "shr", "clz", "ctz", "popcnt", "bswap"}
ON_BOOL = BITWISE | {"min", "max"}
ON_FLOAT = {"add", "sub", "mul", "div", "min", "max", "neg", "abs", "sqrt"}


class Arithmetic(Part):
    def mv(self, d: Variable | Place, a: Value) -> None:
        if d.type and not self.layout.scalar(d.type) and self.operands.is_aggregate(d):
            (start, align), (into, other) = self.operands.aggregate(a, d.type), self.operands.aggregate(d, d.type)
            return self.operands.copy_memory(into, start, self.layout.size(d.type), min(align, other))
        to = self.operands.written_scalar(d)
        if to.kind in VECTORS:
            return self.move_vector(d, a, to)
        if isinstance(a, NUMBERS):
            if isinstance(d, Place) and d.bits:
                check_bit_field(a, to, d.bits.width)
            return self.operands.write(d, self.operands.read(a, to), to, True)
        source, scalar = self.operands.fetch(a, to)
        value = self.operands.convert(source, scalar, to, False)
        if scalar.kind == "float":
            exact = to.size >= 4 or to.kind == "bool"
        elif to.size > scalar.size:
            exact = to.size >= 4 or to.signed or not scalar.signed
        else:
            exact = to.kind == "bool" or (to.size == scalar.size and (to.size >= 4 or to.signed == scalar.signed))
        self.operands.write(d, value, to, exact)

    def move_vector(self, d: Variable | Place, a: Value, to: Scalar) -> None:
        """Vectors of one size move freely, whatever their lanes."""
        out, value = self.out, self.out.vector_temp(to)
        if isinstance(a, int) and a == 0:
            out.vector_zero(value)
        elif isinstance(a, int | float | Address) or self.operands.scalar(a) != to:
            raise Error(f"{d.type} takes a vector of its own size, or 0; for anything else use a native instruction")
        elif isinstance(a, Place):
            out.load(to.size, value, self.operands.memory(a), to)
        elif a.view:  # by way of a variable, since a machine register does not say how much of it is meant
            out.copy(value, self.operands.named(a))
        else:
            value = self.operands.variable(a)[0]
        if isinstance(d, Place):
            out.store(to.size, self.operands.memory(d), value)
        else:
            out.copy(self.operands.named(d, writing=True) if d.view else self.operands.variable(d)[0], value)

    def bitcast(self, d: Variable | Place, a: Value) -> None:
        to = self.operands.written_scalar(d)
        if isinstance(a, int | float):
            scalar = Scalar("float", to.size, True) if isinstance(a, float) else unsigned(to.size)
        else:
            scalar = self.operands.scalar(a)
        if scalar.size != to.size or to.kind == "bool" or (scalar.kind == "float" and to.size < 4):
            raise Error(f"bitcast needs two numbers of one size, not {to} and {scalar}; to convert use B.mv")
        self.operands.write(
            d,
            self.operands.recast(self.operands.read(a, scalar), scalar, to)
            if scalar != to
            else self.operands.read(a, to),
            to,
            False,
        )

    def binary(self, op: str, d: Variable | Place, a: Value, b: Value) -> None:
        reg, to = self.operands.destination(d)
        if to.kind != "int":
            self.check_kind(op, to)
            if to.kind == "float":
                return self.float_operation(op, d, reg, to, a, b)
        size = width(to)
        out = self.operands.selector_for(size)
        if (
            a is d
            and op in ("add", "sub")
            and self.operands.is_stack_pointer(d)
            and isinstance(b, int)
            and abs(b) < 2048
        ):
            return self.operands.grow_stack(-b if op == "add" else b)
        free = op in SIGN_FREE
        # Where 4-byte results are extended by sign, bitwise instructions still work on the whole register.
        exact = not (free or op == "shl") or (op in BITWISE and to.size == 4 and self.target.extends_by_sign)
        mem = None
        if a is d and type(d) is Place and self.operands.is_plain(d):
            mem = self.operands.memory(d)
            if not isinstance(b, Place) and op in self.out.memory_updates and out is self.out:
                return self.out.update(op, to.size, mem, self.operands.read(b, to, False))
            x: Src = self.operands.load(mem, to)
        else:
            x = self.operands.read(a, to, exact and op not in ("rol", "ror"), free)
        y: Src | Mem
        if op in COUNTED:
            y = self.count(b, to)
        elif type(b) is Place and self.reads_in_place(op, b, to):
            y = self.operands.memory(b)
        else:
            y = self.operands.read(b, to, exact, free)
        if to.size < 4 and op in ("mulhi", "rol", "ror"):
            assert not isinstance(y, Mem)
            self.narrow_binary(op, to, reg, x, y)
        elif op in ("div", "rem") and isinstance(y, int) and self.divides_by_multiplying(y, size):
            method, x = divide.quotient if op == "div" else divide.remainder, out.reg(size, x)
            result = method(lambda name, *sources: out.new(name, size, *sources), 8 * size, x, y, to.signed)
            return self.operands.write(d, result, to, result is not x and (to.size >= 4 or op == "rem"), mem)
        elif op in BY_SIGN:
            getattr(out, op)(size, reg, x, y, to.signed)
        else:
            getattr(out, op)(size, reg, x, y)
        exact = to.size >= 4 or op in STAYS_EXACT or (op == "and_" and isinstance(y, int) and y >= 0)
        if not exact or reg.variable is not d:  # else it is already where it belongs
            self.operands.write(d, reg, to, exact, mem)

    def divides_by_multiplying(self, by: int, size: int) -> bool:
        return by != 0 and (self.out.slow_division or size > self.word.size or exponent(by) is not None)

    def float_operation(self, op: str, d: Variable | Place, reg: Reg, to: Scalar, *sources: Value) -> None:
        select = self.out.float_extreme if op in ("min", "max") else self.out.float_op
        select(to.size, reg, op, *[self.operands.register(source, to) for source in sources])
        self.operands.write(d, reg, to, True)

    def with_carry(self, subtract: bool, d: Variable | Place, a: Value, b: Value, carry: Variable | Place) -> None:
        (reg, to), bit = self.operands.destination(d), self.operands.written_scalar(carry)
        if to.kind != "int" or bit.kind == "float" or not isinstance(carry, Variable) or carry is d:
            raise Error("addc and subb work on integers, with the carry in a variable of its own")
        x, y = self.operands.read(a, to), self.operands.read(b, to)
        flag = self.operands.low(self.operands.register(carry, bit))
        if to.size < 4:
            op, plain = "sub" if subtract else "add", to._replace(signed=False)
            x, y = (
                v % (1 << to.bits) if isinstance(v, int) else self.operands.convert(v, to, plain, True) for v in (x, y)
            )
            total = self.operands.new(op, 4, self.operands.new(op, 4, x, y), flag)
            self.operands.write(
                carry,
                self.operands.convert(
                    self.operands.new("and_", 4, self.operands.new("shr", 4, total, to.bits), 1), unsigned(4), bit, True
                ),
                bit,
                True,
            )
            return self.operands.write(d, total, to, False)
        self.operands.selector_for(to.size).add_carry(to.size, reg, x, y, flag, flag, subtract)
        if carry.view:
            self.operands.write(carry, flag, bit, True)
        self.operands.write(d, reg, to, to.size >= self.word.size)

    def reads_in_place(self, op: str, b: Place, to: Scalar) -> bool:
        """Whether the instruction can take this memory as its last source."""
        if op not in self.out.memory_sources or not 4 <= to.size <= self.out.word:
            return False
        scalar = self.layout.scalar(b.type)
        return scalar is not None and scalar.kind == "int" and scalar.size == to.size and self.operands.is_plain(b)

    def count(self, b: Value, to: Scalar) -> Src:
        """A shift count, which the selector takes modulo its own width only."""
        count = self.operands.read(b, to, False, False)
        if isinstance(count, int):
            return count % to.bits
        return self.out.new("and_", 4, count, to.bits - 1) if to.size < 4 else count

    def narrow_binary(self, op: str, to: Scalar, d: Reg, a: Src, b: Src) -> None:
        out = self.out
        if op == "mulhi":
            return out.shr(4, d, out.new("mul", 4, a, b), to.bits, to.signed)
        bits = out.new("extend", 4, out.reg(4, a), to.bits, False)
        twice = out.new("or_", 4, bits, out.new("shl", 4, bits, to.bits))
        if op == "rol":
            out.shr(4, d, out.new("shl", 4, twice, b), to.bits)
        else:
            out.shr(4, d, twice, b)

    def unary(self, op: str, d: Variable | Place, a: Value) -> None:
        reg, to = self.operands.destination(d)
        if to.kind != "int" or op == "sqrt":
            self.check_kind(op, to)
            if to.kind == "float":
                return self.float_operation(op, d, reg, to, a)
        size, free = width(to), op in SIGN_FREE
        exact = not free or (op == "not_" and to.size == 4 and self.target.extends_by_sign)
        x = self.operands.selector_for(size).reg(size, self.operands.read(a, to, exact, free))
        if op == "abs" and not to.signed:
            return self.operands.write(d, x, to, to.size < 4)
        if to.size >= 4 or op not in STAYS_EXACT:
            getattr(self.operands.selector_for(size), op)(size, reg, x)
        else:
            self.narrow_unary(op, to, reg, x)
        self.operands.write(d, reg, to, to.size >= 4 or op in STAYS_EXACT)

    def narrow_unary(self, op: str, to: Scalar, d: Reg, a: Reg) -> None:
        out = self.out
        if op == "bswap":
            return out.shr(4, d, out.new("bswap", 4, a), 16, to.signed) if to.size == 2 else out.move(4, d, a)
        if op == "ctz":
            return out.ctz(4, d, out.new("or_", 4, a, 1 << to.bits))
        if to.signed:
            a = out.new("extend", 4, a, to.bits, False)
        if op == "clz":
            return out.sub(4, d, out.new("clz", 4, a), 32 - to.bits)
        out.popcnt(4, d, a)

    def check_kind(self, op: str, to: Scalar) -> None:
        if (to.kind == "float" and op not in ON_FLOAT) or (to.kind != "float" and op == "sqrt"):
            raise Error(f"{op} has no meaning on {to}; convert with B.mv, or reach a float's bits with B.bitcast")
        if to.kind == "bool" and op not in ON_BOOL:
            raise Error(f"{op} has no meaning on bool_; use and_, or_, xor(d, 1) to invert, or an integer type")

    def test(self, comparison: Comparison) -> Test | bool:
        """A comparison with its sides read; a bool where both are literals."""
        cc, a, b = comparison
        if isinstance(a, NUMBERS) and isinstance(b, NUMBERS):
            return bool(getattr(operator, cc)(a, b))
        sides = [self.operands.scalar(x) for x in (a, b) if not isinstance(x, NUMBERS)]
        if sides[0].signed != sides[-1].signed and all(side.kind != "float" for side in sides):
            raise Error(
                f"this compares {sides[0]} with {sides[1]}, signed against unsigned; B.mv one to the other's type"
            )
        return self.test_as(max(sides, key=lambda side: (side.size, side.kind == "int")), cc, a, b)

    def test_as(self, scalar: Scalar, cc: str, a: Value, b: Value) -> Test:
        equality = cc in ("eq", "ne")
        x, y = self.operands.read(a, scalar, True, equality), self.operands.read(b, scalar, True, equality)
        cc = "f" + cc if scalar.kind == "float" else cc if equality or scalar.signed else cc + "u"
        test = Test(cc, width(scalar), x, y)
        return test.swapped() if isinstance(x, int) else test

    def compare(self, cc: str, d: Variable | Place, a: Value, b: Value) -> None:
        self.write_test(d, self.test(Comparison(cc, a, b)))

    def compare_with(self, cc: str, d: Variable | Place, a: Value) -> None:
        self.write_test(d, self.test_as(self.operands.destination(d)[1], cc, d, a))

    def write_test(self, d: Variable | Place, test: Test | bool) -> None:
        reg, to = self.operands.destination(d)
        if to.kind == "float":
            raise Error(f"a comparison writes an integer, not {to}; use B.select(d, condition, 1.0, 0.0)")
        if isinstance(test, bool):
            return self.operands.write(d, int(test), to, True)
        self.operands.selector_for(to.size).set(width(to), reg, self.operands.narrowed(test))
        self.operands.write(d, reg, to, True)

    def select(self, d: Variable | Place, condition: Predicate, a: Value, b: Value) -> None:
        check_operators(condition, MAX_SELECT_OPERATORS)
        reg, to = self.operands.destination(d)
        test = self.without_branches(condition)
        x, y = self.operands.read(a, to), self.operands.read(b, to)
        if to.kind == "float":
            assert isinstance(x, Reg) and isinstance(y, Reg)
            self.out.float_select(to.size, reg, test, x, y)
        else:
            self.operands.selector_for(to.size).select(width(to), reg, test, x, y)
        self.operands.write(d, reg, to, True)

    def without_branches(self, condition: Predicate) -> Test:
        out = self.out
        if isinstance(condition, Negation):
            return self.without_branches(condition.of).opposite()
        if isinstance(condition, Junction):
            bits = [out.new("set", 4, self.without_branches(side)) for side in (condition.a, condition.b)]
            return Test("ne", 4, out.new("and_" if condition.both else "or_", 4, *bits), 0)
        test = self.test(condition)
        return Test("ne", 4, out.reg(4, int(test)), 0) if isinstance(test, bool) else self.operands.narrowed(test)


def check_operators(condition: Predicate, limit: int) -> None:
    while isinstance(condition, Negation):  # a block adds one of its own
        condition = condition.of
    pending: list[Predicate] = [condition]
    count = 0
    while pending:
        if not isinstance(each := pending.pop(), Comparison):
            pending += [each.of] if isinstance(each, Negation) else [each.a, each.b]
            count += 1
        if count > limit:
            raise Error(f"this condition has more than {limit:,} of &, | and ~, which is the limit here; split it")
