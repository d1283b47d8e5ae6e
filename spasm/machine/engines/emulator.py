"""The engine that runs code on unicorn.

A hook that calls Python costs a thousand instructions' time, so hooks cover only addresses that
correct code has no business with: the gaps between buffers, and not the buffers.
"""

from __future__ import annotations

import ctypes
import faulthandler
import functools
import importlib
import operator
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from ...base.numbers import wrap
from ...ir.code import Register
from ...target.target import Target
from ..values.memory import PAGE, Memory, Region, Span
from .engine import SLOT, Batch, Stop

NO_INSTRUCTION = b"\xff" * 16  # bytes that every CPU refuses to run
WIDEST_REGISTER = 64
EXCEPTION = "a trap or a CPU exception"
DISTRUSTED = 'unicorn cannot be trusted to run {} (if this computer has it, use engine="native")'


class QuickBatch(Batch):
    """One call into unicorn, with arrays that are built once."""

    def __init__(self, cpu: Emulator, registers: Sequence[Register]) -> None:
        super().__init__(cpu, [register for register in registers if cpu.holds(register)])
        count = len(self.registers)
        self.uc, self.slots = cpu.uc, ctypes.create_string_buffer(SLOT * count)
        numbers = (ctypes.c_int * count)(*map(cpu.number, self.registers))
        pointers = (ctypes.c_void_p * count)(*(ctypes.addressof(self.slots) + SLOT * n for n in range(count)))
        self.arguments = numbers, pointers, count

    def read(self) -> bytes:
        self.uc._do_reg_read_batch(*self.arguments)
        return self.slots.raw

    def write(self, data: bytes) -> None:
        self.slots.raw = data
        self.uc._do_reg_write_batch(*self.arguments)


class Emulator:
    """An `Observable` engine."""

    def __init__(self, target: Target, memory: Memory, gates: Region, on_gate: Callable[[int], int]) -> None:
        """Code that reaches an address in `gates` calls `on_gate` with it, which says where to go on."""
        import unicorn

        if sys.platform == "win32":
            faulthandler.disable()  # unicorn grows its memory by faulting on it, which this would report as a crash
        emulation = target.emulation
        self.unicorn, self.memory, self.on_gate = unicorn, memory, on_gate
        self.constants, self.prefix = importlib.import_module(emulation.constants), emulation.prefix
        self.number: Callable[[Register], int] = functools.cache(lambda register: self._number(register.name))
        self.slot = ctypes.create_string_buffer(WIDEST_REGISTER)
        self.code_bit, self.settle = emulation.code_bit, emulation.settle or (lambda uc: None)
        self.special = emulation.special or {}
        self.pc, self.word = self._number(emulation.pc), target.word
        self.failure: BaseException | None = None
        self.gates_left = 0

        mode = functools.reduce(operator.or_, (getattr(unicorn, name) for name in emulation.modes), 0)
        self.uc = uc = unicorn.Uc(getattr(unicorn, emulation.arch), mode)
        if emulation.model:
            uc.ctl_set_cpu_model(getattr(self.constants, emulation.model))
        uc.ctl_set_tlb_mode(unicorn.UC_TLB_VIRTUAL)  # some of its MMUs ignore the top bits of a wild pointer
        if emulation.settle:
            uc.hook_add(unicorn.UC_HOOK_TLB_FILL, self._fill_tlb)
        if emulation.prepare:
            emulation.prepare(uc)
        self.probe = memory.map(memory.arguments.end + PAGE, PAGE, "ax", NO_INSTRUCTION).address
        for region in memory.regions:
            self.map(region)

        self.causes = {
            getattr(unicorn, f"UC_MEM_{access}{how}"): cause
            for access, cause in [("READ", "read"), ("WRITE", "write"), ("FETCH", "jump")]
            for how in ("", "_UNMAPPED", "_PROT")
        }
        self.kinds = {"read": unicorn.UC_HOOK_MEM_READ, "write": unicorn.UC_HOOK_MEM_WRITE}
        self.watched: dict[tuple[str, Span], int] = {}
        self.watching: object = None
        uc.hook_add(self.kinds["read"], self._bad_access, begin=gates.address, end=gates.end - 1)
        uc.hook_add(unicorn.UC_HOOK_MEM_INVALID, self._bad_access)
        # Not a code hook: while the one that counts instructions is alone, unicorn calls it far more quickly.
        uc.hook_add(unicorn.UC_HOOK_BLOCK, self._gate, begin=gates.address, end=gates.end - 1)
        self.fresh = uc.context_save()

    def map(self, region: Region) -> None:
        rights = {"a": self.unicorn.UC_PROT_READ, "w": self.unicorn.UC_PROT_WRITE, "x": self.unicorn.UC_PROT_EXEC}
        host = ctypes.addressof(ctypes.c_char.from_buffer(region.data))
        self.uc.mem_map_ptr(region.address, len(region.data), sum(rights[flag] for flag in region.flags), host)

    def refuse(self, mnemonics: Mapping[int, str]) -> None:
        """Stop at any of these addresses. One hook covers them all, so they should lie close together."""

        def check(uc: Any, address: int, size: int, _: None) -> None:
            if address in mnemonics:
                self._fail(Stop(DISTRUSTED.format(mnemonics[address]), address))

        self.uc.hook_add(self.unicorn.UC_HOOK_CODE, check, begin=min(mnemonics), end=max(mnemonics))

    def skip(self, address: int, length: int) -> None:
        """Step over the instruction here, if it has this length. The address has the bit that chooses its decoding."""

        def hook(uc: Any, at: int, size: int, _: None) -> None:
            if size == length and not self.failure:
                uc.reg_write(self.pc, address + length)

        self.uc.hook_add(self.unicorn.UC_HOOK_CODE, hook, begin=address & ~1, end=address & ~1)

    def intercept(self, span: Span, on_access: Callable[[str, int, int, int], bool]) -> None:
        """Before each access that starts in `span`, give its kind, address, size and value. False refuses it."""

        def hook(uc: Any, access: int, address: int, size: int, value: int, _: None) -> None:
            self.settle(uc)
            try:
                if not self.failure and not on_access(self.causes[access], address, size, wrap(value, 8 * size, False)):
                    self._bad_access(uc, access, address, size, value, None)
            except BaseException as failure:
                self._fail(failure)

        self.uc.hook_add(sum(self.kinds.values()), hook, begin=span[0], end=span[1] - 1)

    @contextmanager
    def observed(
        self, span: Span, on_step: Callable[[int], None], on_access: Callable[[str, int, int], None] | None = None
    ) -> Iterator[None]:
        """Report each instruction in `span` before it runs, and each access."""

        def step(uc: Any, address: int, size: int, _: None) -> None:
            if not self.failure:
                on_step(address)

        def access(uc: Any, access: int, address: int, size: int, value: int, _: None) -> None:
            self.settle(uc)
            if on_access:
                on_access(self.causes[access], address, size)

        hooks = [self.uc.hook_add(self.unicorn.UC_HOOK_CODE, step, begin=span[0], end=span[1] - 1)]
        for region in self.memory.regions:
            if "x" in region.flags:  # what was translated for the counting hook alone would not call another
                self.uc.ctl_remove_cache(region.address, region.end)
        if on_access:
            hooks.append(self.uc.hook_add(sum(self.kinds.values()), access))
        try:
            yield
        finally:
            for hook in hooks:
                self.uc.hook_del(hook)

    def holds(self, register: Register) -> bool:
        return hasattr(self.constants, self.prefix + register.name.upper())

    def _number(self, name: str) -> int:
        return int(getattr(self.constants, self.prefix + name.upper()))

    def get(self, register: Register, size: int = 0) -> int:
        """The low `size` bytes of a register, or all of it."""
        size = size or register.size
        if special := self.special.get(register.name):
            return wrap(special[0](self.uc, size), 8 * size, False)
        return self._read(self.number(register), min(size, register.size))

    def _read(self, number: int, size: int) -> int:
        self.uc._do_reg_read(number, self.slot)  # a fifth of the cost of reg_read
        return int.from_bytes(self.slot.raw[:size], "little")

    def set(self, register: Register, value: int, size: int = 0) -> None:
        if special := self.special.get(register.name):
            special[1](self.uc, size or register.size, value)
        else:
            self.uc._do_reg_write(self.number(register), value.to_bytes(WIDEST_REGISTER, "little"))

    def batch(self, registers: Sequence[Register]) -> Batch:
        return QuickBatch(self, registers)

    def reset(self) -> None:
        """Forget the registers of the last call, and any exception that it left pending."""
        self.uc.context_restore(self.fresh)

    def run(self, start: int, end: int, budget: int) -> None:
        """Run to `end`, or raise: a `Stop`, or whatever `on_gate` raised."""
        self.failure, self.gates_left = None, budget
        self._watch()
        error = self._start(start, end, budget)
        if self.failure:
            raise self.failure
        pc = self._read(self.pc, self.word)
        if error:
            raise Stop(EXCEPTION, pc - self._overshoot())
        if pc != end:
            raise Stop(f"the budget of {budget} instructions ran out (if the loop does end, raise budget=)", pc)

    def _start(self, start: int, end: int, budget: int) -> bool:
        """Whether the CPU raised an exception."""
        try:
            self.uc.emu_start(start, end, count=budget)
        except self.unicorn.UcError:
            return True
        return False

    def _watch(self) -> None:
        """Move the hooks to where memory's gaps are now. Calls with buffers of the same sizes need no move."""
        outline = self.memory.outline()
        if outline == self.watching:
            return
        self.watching = outline
        wanted = {(kind, span) for kind in self.kinds for span in self.memory.suspect(kind)}
        for key in self.watched.keys() - wanted:
            self.uc.hook_del(self.watched.pop(key))
        for kind, span in wanted - self.watched.keys():
            self.watched[kind, span] = self.uc.hook_add(self.kinds[kind], self._access, begin=span[0], end=span[1] - 1)

    def _overshoot(self) -> int:
        """On some CPUs unicorn reports an exception a fixed distance past its instruction. Measure that."""
        state = self.uc.context_save()
        self.reset()
        self._start(self.probe | self.code_bit, self.probe + len(NO_INSTRUCTION), 1)
        distance: int = self.uc.reg_read(self.pc) - self.probe
        self.uc.context_restore(state)
        return distance

    def _fail(self, failure: BaseException) -> None:
        self.failure = self.failure or failure
        self.uc.emu_stop()

    def _bad_access(self, uc: Any, access: int, address: int, size: int, value: int, _: None) -> bool:
        self._fail(Stop(self.causes[access], uc.reg_read(self.pc), address, size))
        return False

    def _access(self, uc: Any, access: int, address: int, size: int, value: int, _: None) -> None:
        self.settle(uc)
        if self.memory.trespass(address, size, self.causes[access]):
            self._bad_access(uc, access, address, size, value, None)

    def _fill_tlb(self, uc: Any, page: int, access: int, entry: Any, _: None) -> bool:
        """Map each page to itself, as unicorn would."""
        if access != self.unicorn.UC_MEM_FETCH:
            self.settle(uc)
        entry.paddr, entry.perms = page, self.unicorn.UC_PROT_ALL
        return True

    def _gate(self, uc: Any, address: int, size: int, _: None) -> None:
        try:
            self.gates_left -= 1
            if self.gates_left < 0:  # a stub that returns to a stub runs no instruction, but must not go on for ever
                uc.emu_stop()
            elif not self.failure:
                uc.reg_write(self.pc, self.on_gate(address))
                self._watch()  # a stub may have made buffers
        except BaseException as failure:  # it cannot pass through unicorn's C, so `run` raises it again
            self._fail(failure)
