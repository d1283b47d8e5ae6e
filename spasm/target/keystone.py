"""The keystone assembler, for the backends that use it. It gets instructions with numeric operands."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

from ..base.errors import Error

# Stands between the instructions of a batch. It is longer than any of them, and no end of it is also a start.
FENCE = "<SPASM-boundary>"
PLAIN = re.compile(r"\w[\w.]* [-+*\w ,#!\[\]]+")  # with operands, and with no label, directive or mention of `.`


class Keystone:
    """One mode of keystone: text in, bytes out."""

    def __init__(self, arch: str, *modes: str, alone: Callable[[str], object] = lambda text: False) -> None:
        """`arch` and `modes` name keystone's constants, so that it is imported only when needed.

        `alone` tells the instructions that depend on their address or their neighbours, and so cannot join a batch.
        """
        self.arch, self.modes, self.alone = arch, modes, alone
        self.known: dict[str, bytes] = {}

    @cached_property
    def engine(self) -> Any:
        import keystone

        return keystone.Ks(getattr(keystone, self.arch), sum(getattr(keystone, mode) for mode in self.modes))

    def encode(self, text: str) -> bytes:
        if text not in self.known:
            if not (code := self._ask(text)):
                raise Error(f"`{text}` cannot be encoded")
            self.known[text] = code
        return self.known[text]

    def encode_all(self, texts: Sequence[str]) -> list[bytes]:
        """As `encode` for each, but in one call of keystone where it can be, which costs far less."""
        self._batch(text for text in texts if not self.alone(text))
        return [self.encode(text) for text in texts]

    def _batch(self, texts: Iterable[str]) -> None:
        """Encode many in one call, into `known`.

        Unless each comes back with bytes between its own fences, all are left for `encode` to take one by one.
        """
        new = [text for text in dict.fromkeys(texts) if text not in self.known and PLAIN.fullmatch(text)]
        if len(new) > 1:
            *codes, rest = self._ask("".join([f'{text}\n.ascii "{FENCE}"\n' for text in new])).split(FENCE.encode())
            if len(codes) == len(new) and all(codes) and not rest:
                self.known.update(zip(new, codes, strict=True))

    def _ask(self, text: str) -> bytes:
        import keystone

        try:
            return self.engine.asm(text, as_bytes=True)[0] or b""
        except keystone.KsError:
            return b""
