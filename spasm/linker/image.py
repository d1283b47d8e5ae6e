"""A linked program, and the files that are made from it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import pairwise

from ..base.errors import Error, placed_at, suggest
from ..base.limits import MAX_GAP, spelt
from ..base.numbers import wrap
from ..base.source import here
from ..ir.sections import Symbol
from ..objfile.elf.read import original
from .arrange import Arrangement, Placements, is_named
from .executable import joined, write_executable
from .place import Key, Parts, Placed, exports


class Image:
    """A linked program. `symbols` gives each name's address, and `entry` is where it starts."""

    def __init__(self, parts: Parts, entry: str, base: int | None, placed: Placements) -> None:
        shared = exports(parts.files)
        if entry not in shared:
            private = next(
                (file for file in parts.files if entry in file.symbols and file.symbols[entry].section), None
            )
            if private:
                raise Error(f"the entry {entry!r} is private to {private.name}; export it")
            hint = suggest(entry, shared) or "; define it, or name another entry"
            raise Error(f"the entry {entry!r} is not in {', '.join(f.name for f in parts.files) or 'any input'}{hint}")
        n, symbol = shared[entry]
        if not is_named(entry, symbol.section) or not parts.sections[n, symbol.section or ""].flags:
            raise Error(f"the entry {entry!r} of {parts.file_of(n)} names no code or data; name another entry")
        self._parts = parts
        self._layout = layout = Arrangement(parts, (n, symbol.section or ""), base, placed)
        bounds = {name: address for name, address in layout.bounds().items() if name not in shared}
        memory = Placed([], layout.addresses, parts.resolve(layout.addresses, bounds))
        for output in (*layout.outputs, *layout.debug):
            if output.stored:
                output.data = parts.contents(output.members, output.address, memory)
                output.data += bytes(output.size - len(output.data))

        self._defined = list(self._definitions(memory.symbols))
        self._bounds = [Symbol(name, "label", None, wrap(at, parts.target.bits, False)) for name, at in bounds.items()]
        named = [s for key, s in self._defined if is_named(s.name, key[1])] + self._bounds
        self.symbols = {s.name: s.offset for s in sorted(named, key=lambda symbol: symbol.binding != "local")}
        self.entry = wrap(memory.symbols[n, entry], parts.target.bits, False)

    def _definitions(self, addresses: Mapping[Key, int]) -> Iterator[tuple[Key, Symbol]]:
        """Each symbol that counts, with its input section, as an executable's table has it."""
        homes = {key: output.name for output in self._layout.outputs for key in output.members}
        for (n, name), (home, symbol) in self._parts.definitions.items():
            if n != home or not symbol.section or not self._parts.sections[n, symbol.section].flags:
                continue
            if is_named(name, symbol.section) or name.startswith("$"):  # disassemblers need the mapping symbols
                key, binding = (n, symbol.section), "global" if symbol.binding == "common" else symbol.binding
                at, size = (wrap(x, self._parts.target.bits, False) for x in (addresses[n, name], symbol.size))
                yield key, Symbol(original(name), symbol.kind, homes.get(key), at, size, binding)

    def elf(self) -> bytes:
        """An ELF executable."""
        layout, symbols = self._layout, [symbol for _, symbol in self._defined] + self._bounds
        with placed_at(here()):
            return write_executable(self._parts, layout.outputs + layout.debug, symbols, self.entry, layout.hosted)

    def binary(self) -> bytes:
        """Memory as a loader would fill it, from the lowest load address on, without the zeros of .bss."""
        stored = sorted((o for o in self._layout.outputs if o.data), key=lambda output: output.load)
        for before, after in pairwise(stored):
            if (gap := after.load - before.load - before.size) > MAX_GAP:
                head = self._layout.outputs[0]
                near, far = (after, before) if head.load >= after.load else (before, after)
                at = next(o.address for o in self._layout.outputs if o.name == far.run)
                raise Error(
                    f"a flat image would have a gap of {gap >> 20} MiB between {near.name} and {far.name}, "
                    f"and the limit is {spelt(MAX_GAP)}; "
                    f"store one after the other, with sections={{{far.run!r}: ({at:#x}, {near.name!r})}} or "
                    f"--section {far.run}={at:#x},{near.name}, and copy it into place at the start",
                    here(),
                )
        pieces = [(output.load - stored[0].load, output.data) for output in stored]
        with placed_at(here()):
            self._parts.check_stored(max((at + len(data) for at, data in pieces), default=0), self._parts.sections)
        return joined(pieces)

    def map(self) -> str:
        """Where each section, each file's part of it and each symbol went."""
        digits = self._parts.target.bits // 4
        inside: dict[Key, list[Symbol]] = {}
        for key, symbol in sorted(self._defined, key=lambda pair: pair[1].offset):
            if is_named(symbol.name, key[1]):
                inside.setdefault(key, []).append(symbol)

        def row(address: int, size: int | str, text: str) -> str:
            text = text if text.isprintable() else text.encode("unicode_escape").decode()
            return f"{address:0{digits}x}  {size:>9}  {text}"

        lines = [f"{'address':{digits}}  {'size':>9}  section, input, symbol"]
        for output in self._layout.outputs:
            if not output.size:
                continue
            stored = f", stored at {output.load:#x}" if output.load != output.address else ""
            lines += ["", row(output.address, output.size, f"{output.name} ({output.flags}){stored}")]
            for key in output.members:
                if (size := self._parts.sections[key].size) or key in inside:
                    source = f"    {original(key[1])} of {self._parts.file_of(key[0])}"
                    lines.append(row(self._layout.addresses[key], size, source))
                    lines += [row(s.offset, s.size or "", f"        {s.name}") for s in inside.get(key, ())]
        used = {name for _, name in self._parts.definitions}
        bounds = [row(symbol.offset, "", symbol.name) for symbol in self._bounds if symbol.name in used]
        return "\n".join([*lines, "", *bounds, row(self.entry, "", "the entry"), ""])

    def __repr__(self) -> str:
        return f"<spasm image for {self._parts.target.name}, entered at {self.entry:#x}>"
