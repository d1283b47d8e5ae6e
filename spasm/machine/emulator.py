"""The engine that runs code on unicorn. It knows registers and addresses, and nothing of types or scripts."""

from __future__ import annotations

import ctypes
import functools
import importlib
import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ..ir import Register
from ..lang.layout import wrap
from .memory import PAGE, Memory, Region

if TYPE_CHECKING:
    from ..target import Target

NO_INSTRUCTION = b"\xff" * 16  # on every CPU
EXCEPTION = "a trap or a CPU exception"


class Stop(Exception):
    """The code did not return. For a bad access, `cause` is "read", "write" or "jump"."""

    def __init__(self, cause: str, pc: int, address: int | None = None, size: int = 0) -> None:
        self.cause, self.pc, self.address, self.size = cause, pc, address, size


class Emulator:
    def __init__(self, target: Target, memory: Memory, gates: Region, on_gate: Callable[[int], int]) -> None:
        """Code that reaches an address in `gates` calls `on_gate` with it, which says where to go on."""
        import unicorn

        emulation = target.emulation
        self.unicorn, self.memory, self.on_gate = unicorn, memory, on_gate
        self.constants, self.prefix = importlib.import_module(emulation.constants), emulation.prefix
        self.numbers: dict[Register, int] = {}
        self.special = emulation.special or {}
        self.pc = self._number(emulation.pc)
        self.failure: BaseException | None = None

        mode = functools.reduce(operator.or_, (getattr(unicorn, name) for name in emulation.modes), 0)
        self.uc = uc = unicorn.Uc(getattr(unicorn, emulation.arch), mode)
        uc.ctl_set_tlb_mode(unicorn.UC_TLB_VIRTUAL)  # some of its MMUs ignore the top bits of a wild pointer
        if emulation.prepare:
            emulation.prepare(uc)
        self.probe = memory.map(memory.arguments.end + PAGE, PAGE, "ax", NO_INSTRUCTION).address
        rights = {"a": unicorn.UC_PROT_READ, "w": unicorn.UC_PROT_WRITE, "x": unicorn.UC_PROT_EXEC}
        for address, flags, data in memory.regions:
            host = ctypes.addressof(ctypes.c_char.from_buffer(data))
            uc.mem_map_ptr(address, len(data), sum(rights[flag] for flag in flags), host)

        self.causes = {
            getattr(unicorn, f"UC_MEM_{access}{how}"): cause
            for access, cause in [("READ", "read"), ("WRITE", "write"), ("FETCH", "jump")]
            for how in ("", "_UNMAPPED", "_PROT")
        }
        accesses = unicorn.UC_HOOK_MEM_READ | unicorn.UC_HOOK_MEM_WRITE
        uc.hook_add(accesses, self._argument_access, begin=memory.arguments.address, end=memory.arguments.end - 1)
        uc.hook_add(unicorn.UC_HOOK_MEM_INVALID, self._bad_access)
        uc.hook_add(unicorn.UC_HOOK_CODE, self._gate, begin=gates.address, end=gates.end - 1)
        self.fresh = uc.context_save()

    def _number(self, name: str) -> int:
        return int(getattr(self.constants, self.prefix + name.upper()))

    def _id(self, register: Register) -> int:
        if register not in self.numbers:
            self.numbers[register] = self._number(register.name)
        return self.numbers[register]

    def get(self, register: Register, size: int = 0) -> int:
        """The low `size` bytes of a register, or all of it."""
        size, special = size or register.size, self.special.get(register.name)
        return wrap(special[0](self.uc, size) if special else self.uc.reg_read(self._id(register)), 8 * size, False)

    def set(self, register: Register, value: int, size: int = 0) -> None:
        if special := self.special.get(register.name):
            special[1](self.uc, size or register.size, value)
        else:
            self.uc.reg_write(self._id(register), value)

    def reset(self) -> None:
        """Forget the registers of the last call, and any exception that it left pending."""
        self.uc.context_restore(self.fresh)

    def run(self, start: int, end: int, budget: int) -> None:
        """Run to `end`, or raise: a `Stop`, or whatever `on_gate` raised."""
        self.failure = None
        finished = self._start(start, end, budget)
        if self.failure:
            raise self.failure
        pc = self.uc.reg_read(self.pc)
        if not finished:
            raise Stop(EXCEPTION, pc - self._overshoot())
        if pc != end:
            raise Stop(f"the budget of {budget} instructions ran out (if the loop does end, raise budget=)", pc)

    def _start(self, start: int, end: int, budget: int) -> bool:
        try:
            self.uc.emu_start(start, end, count=budget)
        except self.unicorn.UcError:
            return False
        return True

    def _overshoot(self) -> int:
        """On some CPUs unicorn reports an exception a fixed distance past its instruction. Measure that."""
        state = self.uc.context_save()
        self.reset()
        self._start(self.probe, self.probe + len(NO_INSTRUCTION), 1)
        distance: int = self.uc.reg_read(self.pc) - self.probe
        self.uc.context_restore(state)
        return distance

    def _fail(self, failure: BaseException) -> None:
        self.failure = self.failure or failure
        self.uc.emu_stop()

    def _bad_access(self, uc: Any, access: int, address: int, size: int, value: int, _: None) -> bool:
        self._fail(Stop(self.causes[access], uc.reg_read(self.pc), address, size))
        return False

    def _argument_access(self, uc: Any, access: int, address: int, size: int, value: int, _: None) -> None:
        if self.memory.trespass(address, size):
            self._bad_access(uc, access, address, size, value, None)

    def _gate(self, uc: Any, address: int, size: int, _: None) -> None:
        try:
            uc.reg_write(self.pc, self.on_gate(address))
        except BaseException as failure:  # it cannot pass through unicorn's C, so `run` raises it again
            self._fail(failure)
