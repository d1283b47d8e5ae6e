"""Turns the state of a stopped CPU into a `Fault` that a person can act on."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice

from ..base.errors import Fault
from ..base.source import Where, here
from .code import Code, Instruction
from .engines.emulator import EXCEPTION
from .engines.engine import Engine, Stop
from .passing import Caller
from .stubs import Stubs
from .values.memory import STACK_SIZE, amount

FRAMES = 12  # the most callers that a backtrace shows
STACK_REACH = 0x1000  # how far from the stack pointer an access still counts as one to the stack
HINT = ' (if unicorn lacks this instruction and this computer has it, use engine="native")'


class Reporter:
    def __init__(self, code: Code, stubs: Stubs, cpu: Engine, caller: Caller) -> None:
        self.code, self.stubs, self.cpu, self.caller = code, stubs, cpu, caller
        self.memory, self.target = code.memory, code.program.target

    def stopped(self, stop: Stop, called: str, where: Where | None) -> Fault:
        # After a jump to nowhere, only the return address tells where it came from.
        lost = stop.cause == "jump" or self.stubs.gates.address <= stop.pc < self.stubs.gates.end
        found = self.code.before(self.caller.return_address()) if lost else self.code.at(stop.pc)
        return self.fault(
            self._explain(stop, found), found, called, where, self._callers(found, lost) if found else iter(())
        )

    def fault(
        self, problem: str, found: Instruction | None, called: str, where: Where | None, callers: Iterator[Instruction]
    ) -> Fault:
        """`called` and `where` stand in for an instruction that is not known."""
        target = self.target
        shown = [r for r in target.general_registers if r.bank == "int" and r is not target.link]
        registers = self.cpu.batch([*shown, *filter(None, [target.link]), target.sp])
        values = {register.name: value for register, value in registers.values(registers.read()).items()}
        if found is None:
            message = problem if problem.startswith(f"{called} ") else f"{problem}, in {called}"
            return Fault(message, where or here(), [called], values)
        frames = [self._frame(each) for each in (found, *islice(callers, FRAMES))]
        if len(frames) > FRAMES:
            frames.append("...")
        return Fault(f"{problem}, at `{found.text}` in {found.place}", found.where or here(), frames, values)

    def _frame(self, found: Instruction) -> str:
        return f"{found.place} at {found.where or self.code.program.files[found.routine.file].name}: {found.text}"

    def _explain(self, stop: Stop, found: Instruction | None) -> str:
        address = stop.address
        if address is None:
            meant = found is not None and found.text == self.target.selector.trap_text
            if stop.cause != EXCEPTION or meant:
                return stop.cause
            return stop.cause + (HINT if self.target.host else " (or an instruction that unicorn lacks)")
        if stop.cause != "jump":
            size = f" of {amount(stop.size)}" if stop.size else ""  # a real CPU does not tell it
            return f"a {stop.cause}{size} at {address:#x}, {self._why_not(stop, address)}"
        if name := self.stubs.extern_at(address):
            return f"a call to {name!r}, which has no stub (pass stubs={{{name!r}: ...}} to Machine)"
        return f"a jump to {address:#x}, where there is no code (a bad pointer, or a return from an unbalanced stack)"

    def _why_not(self, stop: Stop, address: int) -> str:
        if name := self.stubs.extern_at(address):
            return f"in {name!r}, which is defined elsewhere"
        bottom = self.memory.stack.address
        if max(self.cpu.get(self.target.sp) - STACK_REACH, bottom - 8 * STACK_SIZE) <= address < bottom:
            return f"which overflows the stack of {STACK_SIZE >> 20} MiB"
        return self.memory.forbids(address, stop.size or 1, stop.cause) or "which the CPU refuses"

    def _callers(self, found: Instruction, lost: bool) -> Iterator[Instruction]:
        """Code under test need have no unwind tables, so look for return addresses on the stack."""
        target, stack, word = self.target, self.memory.stack, self.target.word
        used = self.caller.pushed if lost else 0  # the return address that has already given `found`
        start = max(self.cpu.get(target.sp) + used, stack.address) & -word
        data = stack.data[start - stack.address : self.memory.frame - stack.address] if start < stack.end else b""
        words = [at for at in memoryview(data[: len(data) & -word]).cast("Q" if word == 8 else "I") if self._code(at)]
        if target.link and not lost:
            link = self.cpu.get(target.link)
            if self._code(link) and self.code.routine(link - 2) != found.routine and link not in words[:1]:
                words.insert(0, link)
        for address in words:
            call = self.code.before(address)
            if call and self._may_reach(call, found, address):
                found = call
                yield call

    def _code(self, address: int) -> bool:
        return self.code.span[0] < address <= self.code.span[1] + 1

    def _may_reach(self, call: Instruction, inner: Instruction, back: int) -> bool:
        """Rule out a function's own address, and what a call that has returned left behind."""
        following = self.code.routine(back)
        if following and back == following.address | following.mode:
            return False
        last = re.split(r"[\s,#]+", call.text)[-1].partition("@")[0]
        if last in self.stubs.externs:
            return False
        callee = next((r for r in self.code.routines if last in (r.name, hex(r.address))), None)
        if callee is None or callee == inner.routine:
            return True
        # The callee may have reached the inner function by a tail call.
        pattern = re.compile(rf"\b({re.escape(inner.routine.name)}|{inner.routine.address:#x})\b")
        return any(pattern.search(each.text) for each in self.code.within(callee))
