"""`Machine` is what a test touches. It checks what it is given, and leaves the running to a `Runner`."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..base.errors import Error, Fault, NoSuchName, mistake, placed_at, suggest
from ..base.source import here
from ..base.types import Signature, Type, bare, is_const, need_storable
from ..ir.sections import Symbol
from ..linker.program import load_program
from .devices import Bus, Device
from .engines.engine import Observable
from .runner import ENGINES, Function, Runner
from .tracing import Step, Trace, recording
from .values.arguments import arguments
from .values.handles import Handle
from .values.memory import PAGE, PLANS, Memory, Plan, amount

BUDGET = 10_000_000
PLAN_STEP = 0x2000_0000  # how far everything moves to make way for a device


class Machine:
    """A CPU with objects loaded, which checks every call. Its data keeps its values from call to call.

    `inputs` are objects from `spasm.build`, or the paths or bytes of objects and archives. `stubs` stand in for
    the functions that they lack, and `signatures` give types to the symbols that have none.
    """

    def __init__(
        self,
        *inputs: Any,
        stubs: Mapping[str, Callable[..., Any]] | None = None,
        signatures: Mapping[str, Type] | None = None,
        engine: str = "unicorn",
        overread: int = 0,
        target: str | None = None,
    ) -> None:
        if not isinstance(engine, str) or engine not in ENGINES:
            raise mistake(f"engine must be {' or '.join(map(repr, ENGINES))}, not {engine!r}")
        for path in inputs:
            if isinstance(path, str | os.PathLike) and str(path).endswith(".py"):
                raise mistake(
                    f"Machine takes an object, not a script; write Machine(spasm.build({str(path)!r}, target))"
                )
        if not isinstance(overread, int) or not 0 <= overread <= PAGE or overread & overread - 1:
            raise mistake(f"overread must be 0 or a power of two up to {PAGE}, not {overread!r}")
        self._stubs = {} if stubs is None else stubs
        self._engine, self._overread = engine, overread
        with placed_at(here()):
            self._program = load_program(
                inputs, signatures, target, self._stubs if isinstance(self._stubs, Mapping) else ()
            )
            plan = PLANS[self._program.target.bits]
            try:
                self._load(plan)
            except Error:
                if plan == PLANS[32]:
                    raise
                self._load(plan._replace(image=PLANS[32].image))  # code that is not position-independent

    def _load(self, plan: Plan) -> None:
        self._memory = Memory(self._program.target.bits, self._overread, plan)
        self._runner = Runner(self._program, self._memory, self._stubs, self._engine)
        self._functions: dict[str, Function] = {}
        self._bus: Bus | None = None
        self._settled = False  # whether an address has been given out

    def __repr__(self) -> str:
        return f"<spasm machine for {self._program.target.name}>"

    if not TYPE_CHECKING:  # or an editor would accept any name

        def __getattr__(self, name: str) -> None:
            if name.startswith("_"):
                raise AttributeError(name)
            near = suggest(name, (word for word in dir(self) if word[0] != "_"))
            raise NoSuchName(f'Machine has no {name!r}{near or ";"} m.call("name", ...) runs a function', here())

    # Calls

    def call(self, name: str, /, *args: Any, budget: int = BUDGET) -> Any:
        """Call a function, which may run `budget` instructions, and return its result. A failure raises `Fault`.

        Arguments go in the signature's order. A pointer takes None, a dict for a struct, a list, bytes, a buffer
        or a handle from `new`. Dicts, lists and writable buffers get the function's changes.
        """
        return self._call(name, args, budget, None)

    def count(self, name: str, /, *args: Any, budget: int = BUDGET) -> int:
        """Call a function, and return how many instructions ran. A stub runs none."""
        total = 0

        def on_step(address: int) -> None:
            nonlocal total
            total += 1

        self._call(name, args, budget, self._observable("count").observed(self._runner.code.span, on_step))
        return total

    def trace(self, name: str, /, *args: Any, budget: int = BUDGET) -> Trace:
        """Call a function, and return its steps. Two traces are equal if their paths and addresses are."""
        steps: list[Step] = []
        try:
            result = self._call(name, args, budget, recording(self._observable("trace"), self._runner.code, steps))
        except Fault as fault:
            fault.steps = Trace(steps)
            raise
        trace = Trace(steps)
        trace.result = result
        return trace

    def _call(self, name: str, args: tuple[Any, ...], budget: int, watch: AbstractContextManager[None] | None) -> Any:
        function = self._function(name)
        signature = function.signature
        values = arguments(name, signature, args, self._program.layout)
        if not isinstance(budget, int) or not 0 < budget < 1 << 63:
            raise mistake(f"budget must be a number of instructions, from 1 to 2**63 - 1, not {budget!r}")
        if self._runner.marshal:
            raise mistake("a stub cannot call into the machine that is running it; use a second Machine")

        if len(values) > len(signature.params):
            signature = replace(signature, params=tuple((value.name, value.type) for value in values))
            function = function._replace(contract=self._runner.contract(signature))
        self._settled = True
        return self._runner.call(function, values, budget, watch)

    def _observable(self, what: str) -> Observable:
        if self._runner.observable is None:
            raise mistake(f'{what} needs the emulator; make a Machine without engine="{self._engine}"')
        return self._runner.observable

    def _symbol(self, name: str, what: str) -> tuple[int, Symbol]:
        """The file and the definition of a "function" or of "data". A global one hides a local one."""
        files, found = self._program.files, []
        for n, file in enumerate(files):
            for symbol in file.symbols.values():
                if symbol.section not in file.sections:
                    continue
                kind = symbol.kind
                if kind == "label":  # a symbol with no type is of the kind that its section holds
                    kind = "function" if "x" in file.sections[symbol.section].flags else "data"
                if kind == what:
                    found.append((n, symbol))
        named = [(n, symbol) for n, symbol in found if symbol.name == name]
        if not named:
            known = [symbol.name for _, symbol in found if symbol.binding != "local"]
            near = suggest(name, (symbol.name for _, symbol in found))
            if not near and 0 < len(known) <= 10:
                near = f"; there is {', '.join(map(repr, known))}"
            raise mistake(f"the object{' defines' if len(files) == 1 else 's define'} no {what} {name!r}{near}")
        return min(named, key=lambda pair: pair[1].binding == "local")

    def _function(self, name: str) -> Function:
        if not isinstance(name, str):
            raise mistake(f"call takes a function's name first, not {name!r}")
        if name not in self._functions:
            file, _ = self._symbol(name, "function")
            kind, obj = self._program.type_of(name), self._program.objects.get(file)
            signature = kind and bare(kind)
            if not isinstance(signature, Signature):
                raise mistake(f"{name!r} has no signature; pass signatures={{{name!r}: sig(...)}} to Machine")
            address = self._runner.image.symbols[file, name] | self._program.target.emulation.code_bit
            where = obj.symbols[name].where if obj and name in obj.symbols else None
            self._functions[name] = Function(name, address, signature, self._runner.contract(signature), where)
        return self._functions[name]

    # Memory

    def new(self, kind: Type, value: Any = None) -> Handle:
        """A guarded buffer that lasts as long as the machine. It starts as `value`, or as zeros.

        Pass it for a pointer. Its `.value` gives a copy of what it holds, and can be assigned to.
        """
        layout, name = self._program.layout, f"the new {kind}"
        with placed_at(here()):
            kind = need_storable(kind, "what `new` makes")
            size = layout.size(kind)
            address = self._memory.reserve(size, layout.align(kind), name, is_const(kind))
        self._memory.write(address, bytes(size))
        self._settled = True
        handle = Handle(layout, self._memory, kind, address, name)
        if value is not None:
            handle.value = value
        return handle

    def data(self, name: str) -> Handle:
        """The program's own data of this name, as a handle with a `.value` and an `.address`."""
        file, _ = self._symbol(name, "data")
        kind = self._program.type_of(name)
        if kind is None:
            raise mistake(f"{name!r} has no type; pass signatures={{{name!r}: its type}} to Machine")
        self._settled = True
        return Handle(self._program.layout, self._memory, kind, self._runner.image.symbols[file, name], repr(name))

    def read(self, address: int, size: int) -> bytes:
        """Bytes of the machine's memory. A call's arguments stay there until the next call."""
        if not isinstance(address, int) or not isinstance(size, int) or size < 0:
            hint = "; use its .address, or its .value" if isinstance(address, Handle) else ""
            raise mistake(f"read takes an address and a size of 0 or more, as ints, not {address!r} and {size!r}{hint}")
        if not size:
            return b""
        data = self._memory.read(address, size)
        if problem := self._memory.forbids(address, size, "look"):
            raise mistake(f"cannot read {amount(size)} at {address:#x}, {problem}")
        return data

    def write(self, address: int, data: bytes | bytearray | memoryview) -> None:
        """Store bytes at an address, such as a handle's `.address`, if the code could write there."""
        if not isinstance(address, int) or not isinstance(data, bytes | bytearray | memoryview):
            raise mistake(f"write takes an address and bytes, not {address!r} and {type(data).__name__}")
        if data := bytes(data):
            if problem := self._memory.forbids(address, len(data), "write"):
                raise mistake(f"cannot write {amount(len(data))} at {address:#x}, {problem}")
            self._memory.write(address, data)

    def mmio(
        self,
        address: int,
        size: int,
        read: Callable[[int, int], int] | None = None,
        write: Callable[[int, int, int], object] | None = None,
    ) -> None:
        """Put a device here: `read(offset, size)` answers its loads, and `write(offset, size, value)` takes stores."""
        self._observable("mmio")
        top = 1 << self._program.target.bits
        if not isinstance(address, int) or not isinstance(size, int) or not 0 <= address < address + size <= top:
            raise mistake(f"mmio takes an address and a size within the address space, not {address!r} and {size!r}")
        if not all(each is None or callable(each) for each in (read, write)):
            raise mistake(f"a device's read and write must be Python functions, not {read!r} and {write!r}")
        devices = [*(self._bus.devices if self._bus else ()), Device(address, size, read, write)]
        for other in devices[:-1]:
            if other.overlaps((address, address + size)):
                raise mistake(f"the device at {address:#x} overlaps the one at {other.address:#x}")
        if any(map(devices[-1].overlaps, self._memory.plan.spans)):
            self._make_way(devices)
        self._bus = self._bus or Bus(self._memory, self._observable("mmio"))
        for device in devices[len(self._bus.devices) :]:
            self._bus.attach(device)

    def _make_way(self, devices: list[Device]) -> None:
        taken = f"Machine keeps its own memory at {devices[-1].address:#x}"
        if self._settled:
            raise mistake(
                f"{taken}; it can move that only before the first call, `new` or `data`, so call mmio earlier"
            )
        for step in (-1, -2, 1, 2, 3, 4):
            plan = Plan(*(start + step * PLAN_STEP for start in self._memory.plan))
            inside = all(0 < start < end <= 1 << self._program.target.bits for start, end in plan.spans)
            if inside and not any(device.overlaps(span) for device in devices for span in plan.spans):
                return self._load(plan)
        raise mistake(f"{taken}, and the devices leave no other room for it; make them smaller")
