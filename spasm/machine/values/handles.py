"""Values that stay in the machine's memory from call to call."""

from __future__ import annotations

from typing import Any, NoReturn

from ...base.errors import mistake
from ...base.layout import Layout
from ...base.types import Type
from .marshal import Marshal, Resident, Value, need_few
from .memory import Memory


def _no_gate(run: object, signature: object, name: str) -> NoReturn:
    raise mistake(f"{name} cannot keep a Python function, which has an address for one call only; use a stub")


class Handle(Resident):
    """A value of a `type` at an `address`. It can be passed for a pointer."""

    def __init__(self, layout: Layout, memory: Memory, kind: Type, address: int, name: str) -> None:
        self._memory, self.type, self.address = memory, kind, address
        self._layout, self._name = layout, name

    @property
    def value(self) -> Any:
        """A copy, in the form of a result. What an assigned value points to lasts too."""
        need_few(self._layout, self.type)
        data = self._memory.read(self.address, self._layout.size(self.type))
        return Marshal(self._layout, self._memory, _no_gate).unpack(self.type, data)

    @value.setter
    def value(self, value: Any) -> None:
        marshal = Marshal(self._layout, self._memory, _no_gate, lasting=True)
        self._memory.write(self.address, *marshal.pack([Value(self.type, value, self._name)]))

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_") and name not in ("value", "type", "address"):
            raise mistake(f"a handle has no field to set; assign all of it, as handle.value = {{{name!r}: ...}}")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return f"<{self._name} at {self.address:#x}>"
