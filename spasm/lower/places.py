"""Where operands are: the registers of variables, the addresses of memory, and how memory is accessed."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

from ..base.errors import Error, suggest
from ..base.layout import BitField, Layout, Scalar
from ..base.numbers import round_up, wrap
from ..base.types import Aligned, Const, Opaque, Record, Type, bare, is_const
from ..ir.code import Global, Mem, Reg, Register, Slot, parts_of
from ..ir.sections import Symbol
from ..lang.data import decays
from ..lang.values import Address, Function, Local, Place, Terms, Value, Variable
from ..target.options import Options
from ..target.primitives import Src
from ..target.selector import Selector
from ..target.target import Target
from ..target.wide import Pair, halves
from .units import Units, unsigned, width

Row = tuple[Variable | Local | str | None, Terms]  # the base and the index of places that differ only in their offsets


class Cursor(NamedTuple):
    """A pointer that steps through a `Row` along with a loop's counter."""

    reg: Reg
    offset: int  # of the place that it points at during a turn
    stride: int


class Places(Units, ABC):
    def __init__(
        self,
        function: Function,
        target: Target,
        out: Selector,
        layout: Layout,
        symbols: dict[str, Symbol],
        options: Options,
    ) -> None:
        super().__init__(target, out)
        self.function, self.layout, self.symbols, self.options = function, layout, symbols, options
        self.regs: dict[Variable, tuple[Reg, Scalar]] = {}
        self.locals: dict[Local | Variable, Mem] = {}  # where each local, struct parameter and struct result is
        self.stand_ins: dict[Register, Reg] = {}  # for named registers that the current operation borrows
        self.written: set[Register] = set()  # the named registers that the current operation writes for the script
        self.claims: dict[Variable, Reg] = {}  # for each `reg=` variable; see `claim`
        self.claimed: dict[Register, tuple[Register]] = {}  # the one choice of all claims to a machine register
        self.exact: set[Reg] = set()  # the registers that something needs properly extended
        self.cursors: dict[Row, Cursor] = {}  # those of the loop that is being lowered
        self.natural: Variable | None = None  # that loop's counter, if it can be an index with no sign extension
        params = function.signature.params if function.signature.in_registers else ()
        self.read_only = {self.target.registers[name].register for name, kind in params if is_const(kind)}

    @abstractmethod
    def register(self, x: Value, to: Scalar, exact: bool = True) -> Reg: ...

    def scalar(self, x: Variable | Place | Address) -> Scalar:
        if isinstance(x, Address):
            return self.word
        if scalar := x.type and self.layout.scalar(x.type):
            return scalar
        if isinstance(x, Place) and decays(x):
            return self.word
        if x.type and isinstance(bare(x.type), Opaque):
            raise Error(f"SPASM cannot compute with {x.type}; only its B.addr(...) can be taken")
        if self.is_aggregate(x):
            raise Error(f"{x.type} does not fit a register; name one of its fields, or take its B.addr(...)")
        raise Error("the function returns nothing, so its result cannot be used")

    def is_aggregate(self, x: Value) -> bool:
        return (
            isinstance(x, Variable | Place) and x.type is not None and isinstance(self.layout.resolve(x.type), Record)
        )

    # Registers

    def variable(self, variable: Variable) -> tuple[Reg, Scalar]:
        """The virtual register of a variable that has no machine register."""
        known = self.regs.get(variable)
        if known is None:
            self.check_owner(variable, variable.function)
            scalar = self.scalar(variable)
            known = self.regs[variable] = self.temp(scalar), scalar
            if isinstance(known[0], Pair):
                for half in halves(known[0]):
                    half.variable = variable
            else:
                known[0].variable = variable
        return known

    def check_owner(self, what: object, owner: Function | None) -> None:
        if owner and owner is not self.function:
            raise Error(f"{what} belongs to the function {owner.name!r}, so it cannot be used here")

    def named(self, variable: Variable, writing: bool = False) -> Reg:
        """The machine register of a variable that has one."""
        assert variable.view
        register = variable.view.register
        self.function.name_register(variable.view)
        self.check_owner(variable, variable.function)
        if writing and register in self.read_only:
            raise Error(f"{variable} is const in this function's regs=, so it cannot be written")
        if writing:
            self.written.add(register)
        if claim := self.claims.get(variable):
            if writing:
                self.out.emit("", claim)
            else:
                self.out.emit("", None, claim)
        return self.stand_ins.get(register, register)

    def stand_in(self, register: Register) -> Reg:
        """A virtual register for as much of a machine register as the script ever names."""
        size = self.function.width(register)
        if size > register.size or register.bank == "vector":
            return self.out.vector_temp(Scalar("vector", size, False))
        return self.out.temp(size, register.bank)

    def held_across_call(self) -> set[Register]:
        """The parts of the registers that keep their values across the current call, even if it has results there."""
        outliving = [x for x in self.function.in_registers if (self.out.where, x) in self.function.outliving]
        return self.read_only | parts_of(variable.view.register for variable in outliving if variable.view)

    def claim(self, variable: Variable) -> None:
        """Shadow a `reg=` variable with a register that has one place to go, so that the allocator sees a clash."""
        assert variable.view
        register = variable.view.register
        only = self.claimed.setdefault(register, (Register(register.name, "claim", 0, -1),))
        self.claims[variable] = claim = Reg(f"claim{len(self.claims)}", "claim", 0, only)
        claim.variable = variable
        self.out.emit("", claim)

    def is_stack_pointer(self, x: Variable | Place) -> bool:
        return type(x) is Variable and x.view is not None and x.view == (self.target.sp, self.word.size, 0)

    def symbol(self, name: str) -> Global:
        symbol = find_symbol(self.symbols, name)
        may_be_null = symbol.binding == "weak" and not symbol.section  # which no distance from the code can give
        in_module = symbol.binding == "local" or ((symbol.hidden or not self.options.got) and not may_be_null)
        return Global(name, in_module or (self.out.absolute and self.out.needs_stack_for_symbols))

    # Addresses

    def address(self, place: Place) -> Mem:
        base, bits = place.base, self.target.bits
        if self.cursors and (cursor := self.cursors.get((base, place.terms))):
            return Mem(cursor.reg, wrap(place.offset - cursor.offset, bits, True))
        mem = Mem(None, wrap(place.offset, bits, True) if place.offset else 0)
        if isinstance(base, Variable):
            mem.base = self.named(base) if self.is_stack_pointer(base) else self.register(base, self.word)
        elif isinstance(base, Local):
            mem = self.local(base).plus(mem.offset)
        elif base is not None:
            mem.base = self.symbol(base)
        for variable, scale in place.terms:
            if mem.index:
                mem = Mem(self.out.new("lea", self.word.size, Mem(mem.base, 0, mem.index, mem.scale)), mem.offset)
            if variable is self.natural and len(place.terms) == 1:
                mem.index = self.variable(variable)[0]
                self.exact.add(mem.index)
            else:
                mem.index = self.register(variable, self.word)
            mem.scale = wrap(scale, bits, True)
        return mem

    def local(self, local: Local) -> Mem:
        if local not in self.locals:
            self.check_owner("this memory", local.function)
            self.locals[local] = self.temporary(local.type)
        return self.locals[local]

    def temporary(self, kind: Type) -> Mem:
        """Fresh stack memory for a value, with room to store whole words."""
        out, align = self.out, max(self.layout.align(kind), self.word.size)
        spare = max(0, align - self.target.stack_align)
        slot = Slot(round_up(self.layout.size(kind), self.word.size) + spare, align - spare)
        if not spare:
            return Mem(slot)
        with out.aside(out.where) as code:  # at the start, so that every path has it, and no flag is in use
            aligned = out.new("and_", out.word, out.new("lea", out.word, Mem(slot, spare)), -align)
        out.add_to_prelude(code)
        return Mem(aligned)

    def memory(self, place: Place) -> Mem:
        if place.past_end:
            raise Error("this element is one past the end of its array; only its address can be taken")
        return self.address(place)

    def aggregate(self, x: Value, kind: Type) -> tuple[Mem, int]:
        """The address of a struct that must be of this type, and its alignment."""
        if (
            not isinstance(x, Variable | Place)
            or not x.type
            or self.layout.resolve(x.type) != self.layout.resolve(kind)
        ):
            raise Error(f"{kind} is needed here, not {getattr(x, 'type', x)}")
        if self.layout.size(x.type) != self.layout.size(kind):
            raise Error(f"{x.type} and {kind} differ in size")
        if isinstance(x, Variable):
            self.check_owner(x, x.function)
            return self.locals[x], self.layout.align(kind)
        return self.memory(x), 1 if x.unaligned else min(self.layout.align(kind), self.layout.align(x.type))

    # Access

    def is_plain(self, place: Place) -> bool:
        """Whether an ordinary load or store reaches it."""
        return not place.bits and (len(self.target.unaligned) > 1 or not self.is_unaligned(place))

    def is_unaligned(self, place: Place) -> bool:
        """A packed struct can make it so, and so can a typedef of C's that lowers an alignment."""
        if place.unaligned or type(place.type) not in (Aligned, Const):
            return place.unaligned
        return self.layout.align(place.type) < min(self.layout.align(bare(place.type)), self.word.size)

    def load_place(self, place: Place, scalar: Scalar) -> Reg:
        mem, field, size = self.memory(place), place.bits, width(scalar)
        if field is None:
            return self.load_anywhere(mem, scalar, 1 if self.is_unaligned(place) else scalar.size)
        value, spare = self.load_bits(mem, field, self.field_alignment(place), size), 8 * size - field.width
        if not spare or (not scalar.signed and field.shift + field.width == 8 * field.size):  # nothing lies above it
            return value
        if scalar.signed:
            return self.new("shr", size, self.new("shl", size, value, spare), spare, True)
        return self.new("and_", size, value, (1 << field.width) - 1)

    def store_place(self, place: Place, a: Src, scalar: Scalar) -> None:
        if place.bits:
            self.store_bits(self.memory(place), place.bits, self.field_alignment(place), width(scalar), a)
        else:
            self.store_anywhere(self.memory(place), a, scalar, 1 if self.is_unaligned(place) else scalar.size)

    def field_alignment(self, place: Place) -> int:
        assert place.bits
        return 1 if place.unaligned else place.bits.size

    def reaches(self, scalar: Scalar, align: int) -> bool:
        """Whether one access serves, or two words where integers are pairs."""
        bank = "float" if scalar.kind == "float" else "int"
        fits = align >= min(scalar.size, self.word.size) or bank in self.target.unaligned
        return fits and not scalar.size & scalar.size - 1

    def load_anywhere(self, mem: Mem, scalar: Scalar, align: int) -> Reg:
        if self.reaches(scalar, align):
            return self.load(mem, scalar)
        size = 8 if scalar.size > 4 else 4
        value = self.load_bits(mem, BitField(0, scalar.bits, scalar.size), align, size)
        if scalar.kind == "float":
            return self.recast(value, unsigned(size), scalar)
        return self.out.new("extend", 4, value, 16, True) if scalar.signed and scalar.size == 2 else value

    def store_anywhere(self, mem: Mem, a: Src, scalar: Scalar, align: int) -> None:
        if self.reaches(scalar, align):
            return self.store(mem, a, scalar)
        if scalar.kind == "float":
            a = self.recast(a, scalar, unsigned(scalar.size))
        self.store_bits(mem, BitField(0, scalar.bits, scalar.size), align, width(scalar), a)


def find_symbol(symbols: dict[str, Symbol], name: str) -> Symbol:
    if name not in symbols:
        hint = suggest(name, symbols) or "; if it is defined elsewhere, declare it with B.extern(name, T)"
        raise Error(f"there is no function or data named {name!r}{hint}")
    return symbols[name]
