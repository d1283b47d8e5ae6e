"""The keystone assembler, for the backends that use it. It gets single instructions with numeric operands."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from .errors import Error


class Keystone:
    """`arch` and `modes` are the names of keystone's constants, so that it is imported only when needed."""

    def __init__(self, arch: str, *modes: str) -> None:
        self.arch, self.modes = arch, modes
        self.known: dict[str, bytes] = {}

    @cached_property
    def engine(self) -> Any:
        import keystone

        return keystone.Ks(getattr(keystone, self.arch), sum(getattr(keystone, mode) for mode in self.modes))

    def encode(self, text: str) -> bytes:
        if text not in self.known:
            import keystone

            try:
                code = self.engine.asm(text, as_bytes=True)[0]
            except keystone.KsError:
                code = None
            if not code:
                raise Error(f"`{text}` cannot be encoded")
            self.known[text] = code
        return self.known[text]
