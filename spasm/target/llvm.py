"""LLVM's assembler, which stands in for an encoder that is not installed: a clang, or the one in ziglang.

Each run of it is a process, so it is given many instructions at a time. See `rehearsal`.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property

from ..base.errors import Error
from .rehearsal import ask

# Stands between the instructions of a batch. It is longer than any of them, and no end of it is also a start.
FENCE = "<SPASM-boundary>"
# One instruction, with no directive, comment or second statement.
INSTRUCTION = re.compile(r"[A-Za-z][\w.]*(?: (?!.*: *\.)[-+*\w .,:#!^()\[\]{}]*)?", re.ASCII)
TIMEOUT = 300  # seconds
MISSING = (
    "nothing is installed that can encode this instruction. Put clang on the PATH, or run `pip install ziglang`, which "
    "is SPASM's extra [llvm]; `pip install {}` also serves, on a host that it has a wheel for"
)


class Llvm:
    """One mode of it: text in, bytes out."""

    def __init__(
        self, triple: str, preamble: str = "", respell: Callable[[str], str] = str, instead_of: str = "keystone-engine"
    ) -> None:
        """`preamble` has the directives that choose the syntax and the CPU. `respell` mends a text for LLVM.

        `instead_of` is the package that it stands in for.
        """
        self.triple, self.preamble, self.respell, self.instead_of = triple, preamble, respell, instead_of
        self.known: dict[str, bytes] = {}  # with no bytes for a text that it refuses

    def encode_all(self, texts: Sequence[str]) -> list[bytes]:
        """Each is encoded as if it stood alone, at the address 0."""
        if new := [text for text in dict.fromkeys(texts) if text not in self.known]:
            ask(self.learn, new)
        if refused := [text for text in texts if not self.known[text]]:
            raise Error(f"`{refused[0]}` cannot be encoded")
        return [self.known[text] for text in texts]

    def learn(self, texts: Iterable[str]) -> None:
        codes = dict.fromkeys(texts, b"")
        codes |= self.assemble(self.command, [text for text in codes if INSTRUCTION.fullmatch(text)])
        self.known |= codes

    @cached_property
    def command(self) -> list[str]:
        """The first that works. A clang may have been built without this target."""
        for command in _commands():
            with suppress(NoEncoder):
                if self.run(command, [".byte 25"])[0] == [b"\x19"]:
                    return command
        raise NoEncoder(MISSING.format(self.instead_of))

    def assemble(self, command: list[str], texts: list[str]) -> dict[str, bytes]:
        """The bytes of those that it takes. Any complaint leaves no object, so the rest are tried again."""
        if not texts:
            return {}
        codes, refused = self.run(command, [self.respell(text) for text in texts])
        if len(codes) == len(texts):
            return dict(zip(texts, codes, strict=True))
        if len(rest := [text for at, text in enumerate(texts) if at not in refused]) < len(texts):
            return self.assemble(command, rest)
        half = len(texts) // 2  # it named no line
        return self.assemble(command, texts[:half]) | self.assemble(command, texts[half:]) if half else {}

    def run(self, command: list[str], texts: list[str]) -> tuple[list[bytes], set[int]]:
        """The bytes of all the texts, or else the positions of those that it complained of."""
        import subprocess
        import tempfile
        from pathlib import Path

        fence = f'.ascii "{FENCE}"'
        lines = [*self.preamble.splitlines(), fence]
        first = len(lines) + 1
        lines += [line for text in texts for line in (text, fence)]
        words = [*command, f"--target={self.triple}", "-c", "batch.s", "-o", "batch.o"]
        try:
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, "batch.s").write_bytes("\n".join([*lines, ""]).encode())
                done = subprocess.run(words, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=TIMEOUT)
                made = b"" if done.returncode else Path(folder, "batch.o").read_bytes()
        except (OSError, subprocess.TimeoutExpired) as error:
            raise NoEncoder(f"{command[0]} stands in as the encoder here, and it could not be run: {error}") from None
        if FENCE.encode() not in made:
            numbers = re.findall(rb"(?m)^batch\.s:(\d+):\d+: error", done.stderr)
            return [], {(int(number) - first) // 2 for number in numbers}
        before, *codes, after = made.split(FENCE.encode())
        # A word that it took for a symbol has left a relocation, and zeros in the instruction.
        return [] if re.search(rb"\.rela?\.text", before + after) else codes, set()


class NoEncoder(Error):
    """Unlike other errors from an encoder, this one says nothing about the instruction."""


def _commands() -> Iterator[list[str]]:
    import importlib.util
    import shutil

    for name in "clang", *(f"clang-{version}" for version in range(30, 13, -1)):
        if path := shutil.which(name):
            yield [os.path.abspath(path)]
    try:
        package = importlib.util.find_spec("ziglang")
    except ValueError:
        return
    if package and package.origin:
        yield [os.path.join(os.path.dirname(package.origin), "zig"), "clang"]
