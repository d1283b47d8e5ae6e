"""A program loaded on an engine, and the course of one checked call."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, suppress
from typing import Any, NamedTuple

from ..base.errors import Error, Fault
from ..base.limits import MAX_LOADED, beyond
from ..base.source import Where
from ..base.types import Signature
from ..linker.place import extent, place
from ..linker.program import Program
from .checks import Breach, Contract
from .code import Code, Instruction
from .engines.emulator import Emulator
from .engines.engine import Engine, Observable, Stop
from .faults import Reporter
from .passing import Call, Caller
from .stubs import GATE_SIZE, Misuse, Stubs
from .tracing import covering, observers
from .values.marshal import Marshal, Value
from .values.memory import PAGE, Memory, Region, pages

EMULATOR_BYTES = (1024 + 32) << 20  # the address space that unicorn takes, most of it for translated code
REPLAY_BUDGET = 200_000  # the most instructions of a call that is run again to find where it broke a rule
REPLAY_BYTES = 64 << 20  # the most memory that is saved before a call is run again


def _emulator(code: Code, gates: Region, on_gate: Callable[[int], int]) -> Observable:
    pages(EMULATOR_BYTES).close()  # unicorn would end the process if it could not have them
    emulator = Emulator(code.program.target, code.memory, gates, on_gate)
    for mnemonics in code.distrusted():
        emulator.refuse(mnemonics)
    for address, length in code.hints():
        emulator.skip(address, length)
    return emulator


def _real_cpu(code: Code, gates: Region, on_gate: Callable[[int], int]) -> Engine:
    from .host.load import need_host

    host = need_host(code.program.target, 'engine="native"')
    from .engines.real_cpu import RealCpu  # it names signals that other systems lack

    return RealCpu(code.program.target, host, code.memory, gates, on_gate)


# What starts each engine, by the name that `Machine` takes.
ENGINES = {"unicorn": _emulator, "native": _real_cpu}


class Function(NamedTuple):
    name: str
    address: int
    signature: Signature
    contract: Contract
    where: Where | None


class Runner:
    def __init__(self, program: Program, memory: Memory, stubs: Mapping[str, Callable[..., Any]], engine: str) -> None:
        self.program, self.memory, target = program, memory, program.target
        size = extent(program.files, target, PAGE)
        if size > (most := MAX_LOADED[target.bits]):
            raise Error(f"in a Machine, with its .bss, this program takes {beyond(size, most)} on {target.name}")
        memory.plan = memory.plan.with_room(size)
        self.exit = memory.plan.image - PAGE  # where calls return to
        memory.map(self.exit, PAGE, "ax", target.padding(GATE_SIZE))
        self.stubs = Stubs(program, memory, self.exit, stubs)
        self.image = place(program.files, target, memory.plan.image, PAGE, self.stubs.externs)
        for segment in self.image.segments:
            memory.map(*segment)
        self.code = Code(program, self.image, memory)
        self.cpu = ENGINES[engine](self.code, self.stubs.gates, self._run_stub)
        self.observable = self.cpu if isinstance(self.cpu, Observable) else None
        self.caller = Caller(target, program.layout, memory, self.cpu)
        self.reporter = Reporter(self.code, self.stubs, self.cpu, self.caller)
        self.contracts: dict[Signature, Contract] = {}
        self.marshal: Marshal | None = None  # set only while a call is in progress
        self.stubbed = False  # the current call has run a stub
        self.replaying = False

    def contract(self, signature: Signature) -> Contract:
        if signature not in self.contracts:
            target = self.program.target
            convention = target.convention(signature, self.program.layout)
            entry = self.caller.entry(convention, self.exit | self.stubs.code_bit)
            self.contracts[signature] = Contract(target, self.memory, self.cpu, entry)
        return self.contracts[signature]

    def call(
        self, function: Function, values: Sequence[Value], budget: int, watch: AbstractContextManager[None] | None
    ) -> Any:
        """`watch` is entered just around the run."""
        result, self.stubbed = function.contract.convention.result, False
        try:
            marshal, call = self._enter(function, values)
            if watch or observers:
                with ExitStack() as watches:
                    if observers and self.observable:
                        watches.enter_context(covering(self.observable, self.code))
                    if watch:
                        watches.enter_context(watch)
                    self.cpu.run(function.address, self.exit, budget)
            else:
                self.cpu.run(function.address, self.exit, budget)
            data = self.caller.result(result, call) if result.pieces else None
            function.contract.returned(call.stack)
        except Stop as stop:
            raise self.reporter.stopped(stop, function.name, function.where) from None
        except Breach as breach:
            raise self._blame(breach, function, values) from None
        finally:
            self.marshal = None
        marshal.write_back()
        return None if data is None else marshal.unpack(result.type, data)

    def _enter(self, function: Function, values: Sequence[Value]) -> tuple[Marshal, Call]:
        contract = function.contract
        self.memory.release()
        self.stubs.callbacks.clear()
        self.marshal = marshal = Marshal(self.program.layout, self.memory, self.stubs.callback)
        call = self.caller.enter(contract.entry, marshal.pack(values), values)
        contract.entered()
        return marshal, call

    def _run_stub(self, address: int) -> int:
        stub, caller = self.stubs.bound.get(address) or self.stubs.callbacks.get(address), self.caller
        if stub is None or self.replaying:
            raise Stop("jump", address, address)
        assert self.marshal
        self.stubbed = True
        contract, marshal = self.contract(stub.signature), self.marshal
        convention, back, stack = contract.convention, caller.return_address(), caller.stack()
        try:
            contract.called(stack)
            value = stub.run(*(marshal.unpack(param.type, caller.take(param, stack)) for param in convention.params))
        except Breach as breach:
            raise Stop(f"a call to {stub.name} {breach.problem}", address) from None
        except Misuse as misuse:
            raise Stop(misuse.cause, address, misuse.address, misuse.size) from None
        data = b""
        if convention.result.pieces:
            (data,) = marshal.pack([Value(convention.result.type, value, f"the result of {stub.name}")])
        caller.leave(convention, data, stack, contract.spoil)
        return back

    def _blame(self, breach: Breach, function: Function, values: Sequence[Value]) -> Fault:
        problem = f"{function.name} returned {breach.problem}"
        fault = self.reporter.fault(problem, None, function.name, function.where, iter(()))
        if culprit := self._replay(breach, function, values):
            registers, fault = fault.registers, self.reporter.fault(problem, culprit, function.name, None, iter(()))
            fault.registers = registers
        return fault

    def _replay(self, breach: Breach, function: Function, values: Sequence[Value]) -> Instruction | None:
        """A breach shows only at the return. Run again, slowly, to find the instruction that it began with."""
        cpu, memory, register = self.observable, self.memory, breach.register
        if cpu is None or memory.devices or self.stubbed:  # a device or a stub must not see the call twice
            return None
        spans = [(s.address, s.size) for s in self.image.segments if "w" in s.flags]
        spans += [(buffer.address, buffer.size) for buffer in memory.buffers]
        if sum(size for _, size in spans) > REPLAY_BYTES:
            return None
        saved = [(address, memory.read(address, size)) for address, size in spans]
        last = culprit = 0

        def on_step(address: int) -> None:
            nonlocal last, culprit
            if register and not (cpu.get(register) ^ good) & breach.mask:
                culprit = 0  # the register is right again, so no earlier change is to blame
            elif not culprit:
                culprit = last
            last = address

        self.replaying = True
        try:
            with suppress(Stop, Error):
                self._enter(function, values)
                good = cpu.get(register) if register else 0
                with cpu.observed(self.code.span, on_step):
                    cpu.run(function.address, self.exit, REPLAY_BUDGET)
                on_step(last)
                return self.code.at(culprit if register else last)
            return None
        finally:
            self.replaying = False
            for address, data in saved:
                memory.write(address, data)
