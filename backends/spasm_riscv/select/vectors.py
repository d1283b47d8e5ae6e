"""Vector variables: one register for each 16 bytes, which is the least that V allows a register to hold.

The CPU's registers may be longer, and a loop may fill them. So copies and spills move whole
registers, and only `mv` to or from memory goes by the size of the type.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

from spasm.base.errors import Error
from spasm.base.layout import Scalar
from spasm.ir.code import SLOT, FrameRef, Ins, Mem, Reg, Register, Slot
from spasm.target.primitives import Src

from ..registers import GROUPS, SPILL_SIZE, VECTOR_SIZE
from .floats import FloatSelector
from .vtype import follow_vtype, pin_only_mask


class RiscVSelector(FloatSelector):
    uses_vectors = False

    @cached_property
    def groups(self) -> dict[int, tuple[Register, ...]]:
        """The choices for each size of group. v0 is left for masking."""
        return {count: groups[1:] for count, groups in self.target.register_file.groups.items()}

    def vector_temp(self, scalar: Scalar) -> Reg:
        count = max(1, scalar.size // VECTOR_SIZE)
        if count > (1 if scalar.kind == "mask" else GROUPS[-1]):
            raise Error("a vector has at most 128 bytes, and a mask 128 lanes; a longer CPU's registers are still used")
        self.uses_vectors = True
        reg = self.temp(count * VECTOR_SIZE, "vector")
        reg.choices = self.groups[count]
        return reg

    def pointer(self, mem: Mem) -> Reg:
        """An address for an instruction that takes no offset."""
        if isinstance(mem.base, Reg) and mem.index is None and not mem.offset:
            return mem.base
        return self.new("lea", self.word, mem)

    def read_csr(self, size: int, d: Reg, name: str) -> None:
        self.emit(f"csrr {d}, {name}", d)

    @contextmanager
    def lanes(self, size: int, whole: bool = False) -> Iterator[None]:
        """Work on this many bytes, or on all of their registers, and then put vl and vtype back."""
        vl, vtype = self.new("read_csr", self.word, "vl"), self.new("read_csr", self.word, "vtype")
        setting = f"e8, m{max(1, size // VECTOR_SIZE)}, ta, ma"
        if whole:
            self.emit(f"vsetvli {(unused := self.temp(self.word))}, zero, {setting}", unused)
        elif size < 32:
            self.emit(f"vsetivli zero, {size}, {setting}")
        else:
            self.emit(f"vsetvli zero, {(count := self.reg(self.word, size))}, {setting}", None, count)
        yield
        self.emit(f"vsetvl zero, {vl}, {vtype}", None, vl, vtype)

    def make_vtype_legal(self) -> None:
        """A whole-register move may trap while vill is set. This clears it, and changes nothing if it is clear."""
        vl, vtype = self.new("read_csr", self.word, "vl"), self.new("read_csr", self.word, "vtype")
        self.and_(self.word, vtype, vtype, 255)
        self.emit(f"vsetvl zero, {vl}, {vtype}", None, vl, vtype)

    def vector_zero(self, d: Reg) -> None:
        with self.lanes(d.size, whole=True):
            self.emit(f"vmv.v.i {d}, 0", d)

    def copy_text(self, d: Reg, a: Reg) -> str:
        if d.bank != "vector":
            return super().copy_text(d, a)
        if d.size != a.size:
            raise Error("this vector does not fit its register; for 32, 64 or 128 bytes name a group, such as V8M2")
        return f"vmv{d.size // VECTOR_SIZE}r.v {d}, {a}"

    def load(self, size: int, d: Reg, mem: Mem, scalar: Scalar) -> None:
        if d.bank != "vector":
            return super().load(size, d, mem, scalar)
        base = self.pointer(mem)
        with self.lanes(size):
            self.emit(f"vle8.v {d}, ({base})", d, base)

    def store(self, size: int, mem: Mem, a: Src) -> None:
        if isinstance(a, int) or a.bank != "vector":
            return super().store(size, mem, a)
        base = self.pointer(mem)
        with self.lanes(size):
            self.emit(f"vse8.v {a}, ({base})", None, a, base)

    def spill_slot(self, bank: str, size: int) -> Slot:
        return super().spill_slot(bank, size // VECTOR_SIZE * SPILL_SIZE if bank == "vector" else size)

    def reload(self, reg: Reg, slot: Slot) -> None:
        if reg.bank != "vector":
            return super().reload(reg, slot)
        self.emit(f"vl{slot.size // SPILL_SIZE}re8.v {reg}, {SLOT}", reg).frame = FrameRef(slot, 0, slot.size)

    def save(self, reg: Reg, slot: Slot) -> None:
        if reg.bank != "vector":
            return super().save(reg, slot)
        self.emit(f"vs{slot.size // SPILL_SIZE}r.v {reg}, {SLOT}", None, reg).frame = FrameRef(slot, 0, slot.size)

    def before_allocation(self, code: list[Ins]) -> list[Ins]:
        if not self.uses_vectors:
            return code
        risky, result = follow_vtype(code, self.target), []
        pin_only_mask(code, self.target.register_file["v0"])
        for ins in code:
            if ins in risky:
                with self.aside(ins.where) as repair:
                    self.make_vtype_legal()
                result += repair
            result.append(ins)
        return result
