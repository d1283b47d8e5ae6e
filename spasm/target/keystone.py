"""The keystone assembler, for the backends that use it. It gets instructions with numeric operands.

keystone never initialises an engine's radix. If that memory held 16, it reads 25 as 0x25, and 1.5 as two numbers. It
looks at the radix only for a number that starts with 1 to 9 or with `0.`, so all such are respelt in hex.
"""

from __future__ import annotations

import re
import threading
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

from ..base.errors import Error
from .llvm import FENCE, INSTRUCTION, Llvm, NoEncoder

# An instruction with operands, and with no label, directive or mention of `.`.
PLAIN = re.compile(r"[a-z][\w.]* [-+*\w ,#!\[\]]+", re.ASCII)
# A word that starts as a decimal number does. A lone digit is the same in hex, and a leading 0 always means octal.
DECIMAL = re.compile(r"[0-9](?<![\w.].)(?:(?<!0)\w|\.)[\w.]*(?:(?<=e)[-+]\d+)?", re.ASCII)
# Data, which every mode takes alike, and the bytes that show that its numbers were read rightly. It has no
# float, since an engine that misread one would hang.
PROBE, PROBED = ".byte 9, 25, -25, 010, 0x25", bytes([9, 25, 256 - 25, 8, 0x25])
LOCK = threading.Lock()  # an engine keeps the text that it is reading, and other threads run meanwhile


def in_hex(text: str) -> str:
    return DECIMAL.sub(_hex, text)


def _hex(match: re.Match[str]) -> str:
    number = match[0]
    return hex(int(number)) if number.isdigit() else float(number).hex()


class Keystone:
    """One mode of keystone: text in, bytes out."""

    def __init__(
        self, arch: str, *modes: str, stand_in: Llvm, alone: Callable[[str], object] = lambda text: False
    ) -> None:
        """`arch` and `modes` name keystone's constants, so that it is imported only when needed.

        `stand_in` does the work where keystone does not load. `alone` tells the instructions that depend on their
        address or their neighbours, and so cannot join one of keystone's batches.
        """
        self.arch, self.modes, self.stand_in, self.alone = arch, modes, stand_in, alone
        self.known: dict[str, bytes] = {}

    @cached_property
    def engine(self) -> Any:
        """None if keystone is missing, does not load, or misreads numbers."""
        try:
            keystone = _import_quietly()
            engine = keystone.Ks(getattr(keystone, self.arch), sum(getattr(keystone, mode) for mode in self.modes))
        except Exception:  # a library for another host, or another package of the same name, fails in its own way
            return None
        return engine if _ask(engine, PROBE) == PROBED else None

    def encode(self, text: str) -> bytes:
        if text not in self.known:
            if not self.engine:
                return self.stand_in.encode_all([text])[0]
            # A directive can change the engine for good, and a backslash hangs it.
            if not (INSTRUCTION.fullmatch(text) and (code := _ask(self.engine, text))):
                raise Error(f"`{text}` cannot be encoded")
            self.known[text] = code
        return self.known[text]

    def propose(self, text: str) -> bytes:
        """As `encode`, but with no bytes for a text that is refused."""
        try:
            return self.encode(text)
        except NoEncoder:
            raise
        except Error:
            return b""

    def encode_all(self, texts: Sequence[str]) -> list[bytes]:
        """As `encode` for each, but in one call of the assembler where it can be, which costs far less."""
        if self.engine:
            self._batch(text for text in texts if not self.alone(text))
        else:
            self.stand_in.encode_all([text for text in texts if text not in self.known])
        return [self.encode(text) for text in texts]

    def _batch(self, texts: Iterable[str]) -> None:
        """Encode many in one call, into `known`.

        Unless each comes back with bytes between its own fences, all are left for `encode` to take one by one.
        """
        new = [text for text in dict.fromkeys(texts) if text not in self.known and PLAIN.fullmatch(text)]
        if len(new) > 1:
            source = "".join([f'{text}\n.ascii "{FENCE}"\n' for text in new])
            *codes, rest = _ask(self.engine, source).split(FENCE.encode())
            if len(codes) == len(new) and all(codes) and not rest:
                self.known.update(zip(new, codes, strict=True))


def _import_quietly() -> Any:
    """As keystone looks for its library it may warn, since it imports modules that are deprecated."""
    with LOCK, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import keystone
    return keystone


def _ask(engine: Any, source: str) -> bytes:
    """The one place that calls keystone. It gives no bytes where keystone refuses."""
    import keystone

    try:
        with LOCK:
            return engine.asm(in_hex(source), as_bytes=True)[0] or b""
    except (keystone.KsError, ValueError):  # the latter is for a word such as 10h or 1f
        return b""
