"""`Machine` loads an object's ELF bytes, calls its functions, and puts each failure on a line of the script.

An extern function is given an address in a region of gates: code that gets there runs a Python stub
instead. Extern data is given an address with no memory behind it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from ..abi import Convention
from ..errors import Fault, mistake, suggest
from ..lang.types import Array, Pointer, Signature, Type, bare, f64, i64, isize, need_storable, u64, usize, void
from ..objfile.model import Object
from ..objfile.place import place, undefined
from ..objfile.read import read_object
from ..source import Where, here
from .emulator import Emulator, Stop
from .marshal import Marshal, Value
from .memory import PAGE, Memory, amount
from .passing import Caller
from .scalars import load_number, store_number

BUDGET = 10_000_000
GATE_SIZE = 16
CALLBACKS = 256  # Python functions that one call may pass as pointers
EXTERN_DATA_SIZE = 0x10000
RED_ZONE = 0x1000  # how far from the stack pointer an access still counts as one to the stack
ANY_POINTER = Pointer(void)


class Function(NamedTuple):
    address: int
    signature: Signature
    convention: Convention


class Stub(NamedTuple):
    name: str
    run: Callable[..., Any]
    convention: Convention


class Machine:
    """An emulated CPU with one object loaded. Its data keeps its values from call to call."""

    def __init__(self, obj: Object, *, stubs: Mapping[str, Callable[..., Any]] | None = None) -> None:
        if not isinstance(obj, Object):
            raise mistake(f"Machine needs an object from spasm.build or B.finish(), not {obj!r}")
        self._obj, target = obj, obj.target
        self._memory = memory = Memory(target.bits)
        files = [read_object(obj.elf(), target, "the object")]

        # Downwards from the image: the address that calls return to, the gates, and extern data.
        self._exit = memory.plan.image - PAGE
        memory.map(self._exit, PAGE, "ax", target.padding(GATE_SIZE))
        data = [name for name in undefined(files) if name in obj.symbols and obj.symbols[name].kind == "data"]
        functions = [name for name in undefined(files) if name not in data]
        size = GATE_SIZE * (len(functions) + CALLBACKS)
        gates = memory.map(self._exit - size, size, "ax", target.padding(GATE_SIZE) * (size // GATE_SIZE))
        slots = range(self._exit - size, self._exit, GATE_SIZE)
        self._callback_gates = slots[len(functions) :]
        self._externs = dict(zip(functions, slots, strict=False))
        self._extern_data = {name: gates.address - n * EXTERN_DATA_SIZE for n, name in enumerate(data, 1)}

        self._image = place(files, target, memory.plan.image, PAGE, self._externs | self._extern_data)
        for segment in self._image.segments:
            memory.map(*segment)
        self._functions: dict[str, Function] = {}
        self._stubs = self._bind({} if stubs is None else stubs)
        self._callbacks: dict[int, Stub] = {}
        self._cpu = Emulator(target, memory, gates, self._run_stub)
        self._caller = Caller(target, obj.layout, memory, self._cpu)
        self._marshal: Marshal | None = None  # that of the call in progress

    def call(self, name: str, /, *args: Any, budget: int = BUDGET) -> Any:
        """Call a function, which may run `budget` instructions. Dicts, lists and buffers get its changes."""
        address, signature, convention = self._function(name)
        variadic = signature.named is not None
        if len(args) < len(signature.params) or (len(args) > len(signature.params) and not variadic):
            names = [param for param, _ in signature.params]
            missing = f"; {names[len(args)]!r} is missing" if len(args) < len(names) else ""
            takes = f"{name}({', '.join(names)}) takes {'at least ' * variadic}{amount(len(names), 'argument')}"
            raise mistake(f"{takes}, not {len(args)}{missing}")
        if not isinstance(budget, int) or not 0 < budget < 1 << 63:
            raise mistake(f"budget must be a number of instructions, from 1 to 2**63 - 1, not {budget!r}")
        if self._marshal:
            raise mistake("a stub cannot call into the machine that is running it; use a second Machine")

        values = [
            Value(kind, arg, f"{name}'s parameter {p!r}")
            for (p, kind), arg in zip(signature.params, args, strict=False)
        ]
        if extra := [self._extra(arg, f"{name}'s argument {n}") for n, arg in enumerate(args, 1) if n > len(values)]:
            values += extra
            convention = self._convention(replace(signature, params=tuple((v.name, v.type) for v in values)))

        self._memory.release()
        self._callbacks.clear()
        self._cpu.reset()
        self._marshal = marshal = Marshal(self._obj.layout, self._memory, self._callback)
        try:
            call = self._caller.enter(convention, marshal.pack(values), [value.name for value in values], self._exit)
            self._cpu.run(address, self._exit, budget)
        except Stop as stop:
            raise self._fault(stop, name) from None
        finally:
            self._marshal = None
        marshal.write_back()
        result = convention.result
        return marshal.unpack(result.type, self._caller.result(result, call)) if result.pieces else None

    def read(self, address: int, size: int) -> bytes:
        """Bytes of the machine's memory. A call's arguments stay there until the next call."""
        if not isinstance(address, int) or not isinstance(size, int) or size < 0:
            raise mistake(f"read takes an address and a size of 0 or more, as ints, not {address!r} and {size!r}")
        if not size:
            return b""
        if problem := self._trespass(address, size):
            raise mistake(f"cannot read {amount(size)} at {address:#x}, {problem}")
        return self._memory.read(address, size)

    def __repr__(self) -> str:
        return f"<spasm machine for {self._obj.target.name}>"

    def _function(self, name: str) -> Function:
        if not isinstance(name, str):
            raise mistake(f"call takes a function's name first, not {name!r}")
        if name not in self._functions:
            symbols = self._obj.symbols
            known = [s.name for s in symbols.values() if s.kind == "function" and s.section is not None]
            if name not in known:
                raise mistake(f"the object defines no function {name!r}{suggest(name, known)}")
            signature = self._signature(name)
            if signature is None:
                raise mistake(f"{name!r} has no signature, so Machine cannot call it; call it from one that has")
            self._functions[name] = Function(self._image.symbols[0, name], signature, self._convention(signature))
        return self._functions[name]

    def _signature(self, name: str) -> Signature | None:
        kind = self._obj.symbols[name].type
        kind = kind and bare(kind)
        return kind if isinstance(kind, Signature) else None

    def _convention(self, signature: Signature) -> Convention:
        return self._obj.target.convention(signature, self._obj.layout)

    def _extra(self, arg: Any, name: str) -> Value:
        """An argument for the "..." of a variadic function, where only its value can tell its type."""
        layout = self._obj.layout
        if isinstance(arg, tuple) and len(arg) == 2 and isinstance(arg[0], Type):
            kind, arg = need_storable(arg[0], name), arg[1]
            if isinstance(bare(kind), Array):
                raise mistake(f"{name} cannot be an array; use a pointer type")
            scalar = layout.scalar(kind)
            if not scalar or scalar.size >= (8 if scalar.kind == "float" else 4):
                return Value(kind, arg, name)
            data = bytearray(scalar.size)  # check or round it, and then promote it as C does
            store_number(data, 0, scalar, None, arg, name)
            arg = load_number(data, 0, scalar)
        if isinstance(arg, int):
            kinds = (isize, i64) if arg < 0 else (usize, u64)
            word = layout.scalar(kinds[0])
            return Value(kinds[0] if word and word.lowest <= arg <= word.highest else kinds[1], arg, name)
        if isinstance(arg, dict | list | tuple) or callable(arg):
            raise mistake(f'{name} is for the "...", so give it with its type, as (ptr(u32), [1, 2])')
        return Value(f64 if isinstance(arg, float) else ANY_POINTER, arg, name)

    # Stubs

    def _bind(self, stubs: Mapping[str, Callable[..., Any]]) -> dict[int, Stub]:
        if not isinstance(stubs, Mapping):
            raise mistake(f"stubs must be a dict of Python functions by name, not {stubs!r}")
        externs = (name for name, symbol in self._obj.symbols.items() if symbol.section is None)
        known = {name: signature for name in externs if (signature := self._signature(name))}
        for name, run in stubs.items():
            if name not in known:
                raise mistake(f"there is a stub for {name!r}, which is not an extern function{suggest(name, known)}")
            if not callable(run):
                raise mistake(f"the stub for {name!r} must be a Python function, not {run!r}")
        return {
            address: Stub(f"the stub for {name!r}", stubs[name], self._convention(known[name]))
            for name, address in self._externs.items()
            if name in stubs
        }

    def _callback(self, run: Callable[..., Any], signature: Signature, name: str) -> int:
        convention = self._convention(signature)
        for address, stub in self._callbacks.items():
            if stub.run is run and stub.convention == convention:
                return address
        if len(self._callbacks) == CALLBACKS:
            raise mistake(f"{name}: one call may pass at most {CALLBACKS} different Python functions")
        address = self._callback_gates[len(self._callbacks)]
        self._callbacks[address] = Stub(name, run, convention)
        return address

    def _run_stub(self, address: int) -> int:
        stub, marshal, caller = self._stubs.get(address) or self._callbacks.get(address), self._marshal, self._caller
        if stub is None:
            raise Stop("jump", address, address)
        assert marshal
        back, stack = caller.return_address(), caller.stack()
        value = stub.run(*(marshal.unpack(param.type, caller.take(param, stack)) for param in stub.convention.params))
        result, data = stub.convention.result, b""
        if result.pieces:
            (data,) = marshal.pack([Value(result.type, value, f"the result of {stub.name}")])
        caller.leave(stub.convention, data, stack)
        return back

    # Faults

    def _fault(self, stop: Stop, called: str) -> Fault:
        # After a jump to nowhere, only the return address tells where it came from.
        lost = stop.cause == "jump" or stop.pc in self._stubs or stop.pc in self._callbacks
        found = self._instruction(self._caller.return_address() - 1 if lost else stop.pc)
        if found is None:
            return Fault(f"{self._explain(stop)}, in {called}", self._obj.symbols[called].where or here())
        function, text, where = found
        return Fault(f"{self._explain(stop)}, at `{text}` in {function}", where)

    def _instruction(self, address: int) -> tuple[str, str, Where] | None:
        """The function, text and source line of the instruction that covers an address."""
        for name, lines in self._obj.lines.items():
            offset = address - self._image.sections.get((0, self._obj.symbols[name].section or ""), 0)
            for line in lines:
                if line.offset <= offset < line.offset + line.size:
                    return name, line.text, line.where
        return None

    def _explain(self, stop: Stop) -> str:
        address = stop.address
        if address is None:
            return stop.cause
        if stop.cause != "jump":
            return f"a {stop.cause} of {amount(stop.size)} at {address:#x}, {self._why_not(address, stop.size)}"
        for name, gate in self._externs.items():
            if gate == address:
                return f"a call to {name!r}, which has no stub (pass stubs={{{name!r}: ...}} to Machine)"
        return f"a jump to {address:#x}, where there is no code"

    def _why_not(self, address: int, size: int) -> str:
        memory = self._memory
        if problem := self._trespass(address, size):
            return problem
        if any(region.address <= address < region.end and "w" not in region.flags for region in memory.regions):
            return "which is read-only"
        for name, start in self._extern_data.items():
            if 0 <= address - start < EXTERN_DATA_SIZE:
                return f"in {name!r}, which is defined elsewhere"
        if address < PAGE:
            return "through a null pointer"
        if self._cpu.get(self._obj.target.sp) - RED_ZONE <= address < memory.stack.address:
            return f"which overflows the stack of {len(memory.stack.data) >> 20} MiB"
        return "where there is no memory"

    def _trespass(self, address: int, size: int) -> str | None:
        region = self._memory.arguments
        return self._memory.trespass(address, size) if region.address <= address < region.end else None
