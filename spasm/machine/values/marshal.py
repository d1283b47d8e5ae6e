"""Python values as C's bytes, and back again, for the length of one call.

Whatever a pointer leads to is packed into a `Block`, with its own pointers left blank. Blocks wait
in a queue, so a long list needs no recursion. Once all are packed they get addresses, and the
blanks are filled. A dict, list or buffer has one address however often it is reached, and one that
sits inside another (an array's element, an embedded struct) has its address there.
"""

from __future__ import annotations

import ctypes
import reprlib
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...base.errors import Error, mistake, suggest
from ...base.layout import BitField, Layout
from ...base.limits import MAX_BUFFERS, MAX_VALUES
from ...base.types import Array, Opaque, Pointer, Record, Signature, Tag, Type, is_const, u8, void
from .memory import Memory, amount, no_room
from .scalars import load_number, plain_int, store_number

STEPS_SHOWN = 6


class Value(NamedTuple):
    type: Type
    value: Any
    name: str  # for messages


class Resident:
    """A value that already lives in the machine's memory. It is passed as its address."""

    address: int
    type: Type
    _memory: Memory


class Path(NamedTuple):
    """How a value was reached, as `node.next.value`. It is spelt out only for a message."""

    step: str | int
    parent: Path | None = None

    def __str__(self) -> str:
        steps, path = [], self
        while path.parent:
            steps.append(f"[{path.step}]" if isinstance(path.step, int) else f".{path.step}")
            path = path.parent
        if len(steps) > STEPS_SHOWN:
            steps[STEPS_SHOWN:] = [f".({len(steps) - STEPS_SHOWN} more)"]
        return f"{path.step} at {''.join(reversed(steps))}" if steps else str(path.step)


@dataclass(slots=True)
class Block:
    """A Python value and its bytes."""

    value: Any
    type: Type
    path: Path
    const: bool = False
    align: int = 1  # the most that a pointer to it promises
    data: bytearray = field(default_factory=bytearray)
    address: int = 0


class Home(NamedTuple):
    """Where a dict or list sits in a block."""

    block: Block
    offset: int
    type: Type


class Blank(NamedTuple):
    """A pointer at `offset` in `block`, which is filled in once `target` has an address."""

    block: Block
    offset: int
    value: Any
    target: Block
    inside: int  # the offset in `target` that it points to


class Marshal:
    def __init__(
        self, layout: Layout, memory: Memory, gate: Callable[[Any, Signature, str], int], lasting: bool = False
    ) -> None:
        """`gate` gives a Python function an address. If `lasting`, what is packed outlives the call."""
        self.allocate = memory.reserve if lasting else memory.allocate
        self.layout, self.memory, self.gate = layout, memory, gate
        self.blocks: dict[int, Block] = {}  # by the id of a value that a pointer leads to
        self.homes: dict[int, Home] = {}  # by the id of a value that lies inside another
        self.addresses: dict[int, int] = {}  # by the id of a value that was passed as a pointer
        self.refreshed: set[int] = set()  # the ids of the values that are already written back
        self.placed: list[Block] = []
        self.residents: dict[int, list[tuple[Any, Type]]] = {}  # the values that start at each address
        self.queue: deque[Block] = deque()
        self.members: list[tuple[Any, Home]] = []
        self.blanks: list[Blank] = []
        self.room = MAX_BUFFERS  # the bytes that are left for new blocks
        self.kept: list[object] = []  # values that must stay alive, so that Python does not reuse their ids

    # From Python

    def pack(self, values: Sequence[Value]) -> list[bytes]:
        """The bytes of each value. All that they point to is put in memory."""
        roots = [plain_int(self.layout.scalar(each.type), each.value) or self._root(*each) for each in values]
        self.members.clear()  # what is passed by value has no address
        if self.blanks:
            self._place()
        self.room = MAX_BUFFERS
        return list(map(bytes, roots))

    def _root(self, kind: Type, value: Any, name: str) -> bytearray:
        root = Block(value, kind, Path(name), data=self._zeros(self.layout.size(kind), name))
        self._store(root, 0, kind, value, root.path)
        return root.data

    def _zeros(self, size: int, name: object) -> bytearray:
        self.room -= size
        if self.room < 0:
            raise no_room(name)
        return bytearray(size)

    def _place(self) -> None:
        packed = []
        while self.queue:
            packed.append(block := self.queue.popleft())
            block.data = self._zeros(self.layout.size(block.type), block.path)
            self._store(block, 0, block.type, block.value, block.path, tail=True)
        for value, home in self.members:
            if value is not home.block.value:
                self.homes.setdefault(id(value), home)
        placed = [block for block in packed if id(block.value) not in self.homes]
        for block in packed:  # this refuses a value that lies within itself, so the walk outward below ends
            if outer := self.homes.get(id(block.value)):
                self._need_same(outer.type, block.type, block.path, outer.block.path)
        for block in packed:  # what may be written through one pointer makes all that holds it writable
            inner = block
            while not block.const and id(inner.value) in self.homes:
                inner = self.homes[id(inner.value)].block
                inner.const = False
        for block in placed:
            block.address = self.allocate(len(block.data), block.align, block.path, block.const)
            self.residents[block.address] = [(block.value, block.type)]
        for value, home in self.members:
            if home.block.address and value is not home.block.value:
                self.residents.setdefault(home.block.address + home.offset, []).append((value, home.type))
        word = self.layout.model.word
        for block, offset, value, target, inside in self.blanks:
            address = self.addresses[id(value)] = self._address(target) + inside
            block.data[offset : offset + word] = address.to_bytes(word, "little")
            self.kept.append(value)
        for block in placed:
            self.memory.write(block.address, block.data)
        self.placed += placed
        self.members, self.blanks = [], []

    def _address(self, block: Block) -> int:
        if block.address:
            return block.address
        outer, offset, _ = self.homes[id(block.value)]
        return self._address(outer) + offset

    def _need_same(self, first: Type, second: Type, path: Path, other: Path) -> None:
        first, second = self.layout.resolve(first), self.layout.resolve(second)
        while isinstance(first, Array) and isinstance(second, Array):
            first, second = self.layout.resolve(first.of), self.layout.resolve(second.of)
        if first is not second and first != second:
            raise mistake(f"{path} needs {second}, but the same value is {first} in {other}; pass a copy")

    def _store(
        self,
        block: Block,
        offset: int,
        kind: Type,
        value: Any,
        path: Path,
        tail: bool = False,
        bits: BitField | None = None,
    ) -> None:
        """`tail` says that nothing follows in the block, so a flexible array may grow it."""
        kind = self._plain(kind)
        if isinstance(kind, Pointer) and not isinstance(value, int):
            value = self._pointer(block, offset, kind, value, path)
        if scalar := self.layout.scalar(kind):
            store_number(block.data, offset, scalar, bits, value, path)
            return
        if isinstance(value, dict | list):
            self.members.append((value, Home(block, offset, kind)))
        if isinstance(kind, Array):
            self._store_array(block, offset, kind, value, path, tail)
            return
        assert isinstance(kind, Record)
        if not isinstance(value, dict):
            raise _wrong(path, f"a dict for {kind}", value)
        members = self.layout.shape(kind).members
        for name, item in value.items():
            if name not in members:
                raise mistake(f"{path}: {kind} has no field {name!r}{suggest(name, members)}")
            member, last = members[name], tail and name == next(reversed(members))
            self._store(block, offset + member.offset, member.type, item, Path(name, path), last, member.bits)

    def _plain(self, kind: Type) -> Type:
        """A type without its qualifiers. One that SPASM cannot look into is its bytes."""
        kind = self.layout.resolve(kind)
        return Array(u8, kind.size) if isinstance(kind, Opaque) else kind

    def _store_array(self, block: Block, offset: int, kind: Array, value: Any, path: Path, tail: bool) -> None:
        step = self.layout.size(kind.of)
        view = None if isinstance(value, list | tuple) else _bytes_of(value, path, f"a list or bytes for {kind}")
        size = len(value) * step if view is None else len(view)
        if size > kind.length * step:
            if kind.length or not tail:
                given = amount(len(value), "element") if view is None else amount(size)
                raise mistake(f"{path} has {given}, too many for {kind}")
            block.data += self._zeros(max(offset + size - len(block.data), 0), path)
        if view is not None:
            block.data[offset : offset + size] = view
            return
        for index, item in enumerate(value):
            self._store(block, offset + index * step, kind.of, item, Path(index, path))

    def _pointer(self, block: Block, offset: int, kind: Pointer, value: Any, path: Path) -> int:
        """A pointer's value if that is known now. If not, 0, and a blank to fill."""
        to, inside, owner = self.layout.resolve(kind.to), 0, value
        if value is None:
            return 0
        if isinstance(value, Resident):
            if value._memory is not self.memory:
                raise mistake(f"{path} belongs to another Machine; make it with this one's `new`")
            self.kept.append(value)
            self.addresses[id(value)] = value.address
            self.residents.setdefault(value.address, [(value, value.type)])
            return value.address
        if isinstance(to, Signature):
            if not callable(value):
                raise _wrong(path, "a Python function, an address or None", value)
            self.kept.append(value)
            address = self.addresses[id(value)] = self.gate(value, to, str(path))
            self.residents[address] = [(value, to)]
            return address
        sized = to != void and not isinstance(to, Tag)
        if isinstance(value, dict) and isinstance(to, Record):
            held = kind.to
        elif isinstance(value, list | tuple) and sized:
            flat = isinstance(to, Array) and all(isinstance(item, int | float | dict) for item in value)
            held = kind.to if flat else Array(kind.to, len(value))
        else:
            forms = "a dict, a list, " if isinstance(to, Record) else "a list, " if sized else ""
            _bytes_of(value, path, f"{forms}bytes, a buffer, an address or None for {kind}")
            owner, inside = _whole_buffer(value)
            held = Array(u8, memoryview(owner).nbytes)
        # Python may share equal constants, but the code must not see them as one.
        target = None if isinstance(owner, bytes | tuple) else self.blocks.get(id(owner))
        if target is None:
            target = self.blocks[id(owner)] = Block(owner, held, path, const=True)
            self.queue.append(target)
        self._need_same(target.type, held, path, target.path)
        target.const &= is_const(kind.to)
        target.align = max(target.align, self.layout.align(kind.to) if sized else 1)
        self.blanks.append(Blank(block, offset, value, target, inside))
        return 0

    # To Python

    def unpack(self, kind: Type, data: bytes, offset: int = 0, bits: BitField | None = None) -> Any:
        """A result, or a stub's argument. A pointer is its address, and a union has all its members."""
        kind = self._plain(kind)
        if scalar := self.layout.scalar(kind):
            return load_number(data, offset, scalar, bits)
        need_few(self.layout, kind)
        if isinstance(kind, Array):
            return [self.unpack(kind.of, data, offset + n * self.layout.size(kind.of)) for n in range(kind.length)]
        members = self.layout.shape(kind).members
        return {name: self.unpack(m.type, data, offset + m.offset, m.bits) for name, m in members.items()}

    def write_back(self) -> None:
        """Bring the dicts, lists and writable buffers up to date with memory."""
        for block in self.placed:
            data = self.memory.read(block.address, len(block.data))
            if not block.const or data != block.data:
                self._load(data, 0, block.type, block.value)

    def _load(self, data: bytes, offset: int, kind: Type, old: Any, bits: BitField | None = None) -> Any:
        """The value in `data`, in the form of `old`, and in `old` itself where that can be changed."""
        kind = self._plain(kind)
        if scalar := self.layout.scalar(kind):
            number = load_number(data, offset, scalar, bits)
            return self._pointee(kind, number, old) if isinstance(kind, Pointer) else number
        if old is None or (isinstance(old, list | tuple) and isinstance(kind, Array) and len(old) < kind.length):
            need_few(self.layout, kind)
        if isinstance(old, dict | list | bytearray):
            if id(old) in self.refreshed:  # as in [{}] * 4: one value cannot show four places
                old = old.copy()
            self.refreshed.add(id(old))
            self.kept.append(old)
        if isinstance(kind, Array):
            return self._load_array(data, offset, kind, old)
        assert isinstance(kind, Record)
        record = {} if old is None else old
        members = self.layout.shape(kind).members
        for name in self._in_use(kind, record):
            member = members[name]
            record[name] = self._load(data, offset + member.offset, member.type, record.get(name), member.bits)
        return record

    def _in_use(self, kind: Type, record: dict[str, Any]) -> list[str]:
        """The members that a dict gets back: of a union, anonymous or not, those that it names, or else all."""
        kind = self.layout.resolve(kind)
        if not isinstance(kind, Record):
            return []  # a bit-field that only pads
        groups = [[name] if name else self._in_use(of, record) for name, of in kind.fields]
        named = [group for group in groups if kind.kind == "union" and not record.keys().isdisjoint(group)]
        return [name for group in named or groups for name in group]

    def _load_array(self, data: bytes, offset: int, kind: Array, old: Any) -> Any:
        step = self.layout.size(kind.of)
        if old is None or isinstance(old, list | tuple):
            olds = [*(old or ())]
            olds += [None] * (kind.length - len(olds))
            items = [self._load(data, offset + index * step, kind.of, item) for index, item in enumerate(olds)]
            if not isinstance(old, list):
                return items if old is None else tuple(items)
            old[:] = items
            return old
        view = memoryview(old)
        new = data[offset : offset + (kind.length * step or view.nbytes)]
        if view.readonly or view.nbytes != len(new):
            return new if view.readonly else bytearray(new)
        if new:
            view.cast("B")[:] = new
        return old

    def _pointee(self, kind: Pointer, address: int, old: Any) -> Any:
        """The Python value that starts at an address; failing that, the address."""
        if address == (old if isinstance(old, int) else self.addresses.get(id(old))):
            return old
        resolve = self.layout.resolve
        to, residents = resolve(kind.to), [(value, resolve(held)) for value, held in self.residents.get(address, [])]
        for value, held in residents:
            if held == to:
                return value
        for value, held in residents:  # a list of what it points to, or plain bytes
            if isinstance(held, Array) and (resolve(held.of) == to or not isinstance(value, list | tuple)):
                return value
        if residents and to == void:
            return residents[0][0]
        return address or None


def need_few(layout: Layout, kind: Type) -> None:
    if (count := layout.shape(kind).values) > MAX_VALUES:
        raise mistake(f"{kind} would be {count:,} Python values, and the limit is {MAX_VALUES:,}; read it as bytes")


def _wrong(path: Path, wanted: str, value: object) -> Error:
    hint = "; write text as bytes, with its NUL if it needs one" if isinstance(value, str) else ""
    return mistake(f"{path} must be {wanted}, not {reprlib.repr(value)}{hint}")


def _bytes_of(value: Any, path: Path, wanted: str) -> bytes:
    try:
        view = memoryview(value)
    except TypeError:
        raise _wrong(path, wanted, value) from None
    if not view.c_contiguous:
        raise mistake(f"{path} is a buffer with gaps between its elements; pass a contiguous copy")
    if view.nbytes > MAX_BUFFERS:
        raise no_room(path)
    return view.tobytes()


def _whole_buffer(value: Any) -> tuple[Any, int]:
    """What a writable memoryview is a slice of, and where in that it starts: two slices may overlap."""
    if not isinstance(value, memoryview) or value.readonly or not memoryview(value.obj).c_contiguous:
        return value, 0
    part, whole = (ctypes.addressof((ctypes.c_char * 0).from_buffer(each)) for each in (value, memoryview(value.obj)))
    return value.obj, part - whole
