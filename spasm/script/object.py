"""What a build returns. Each kind of file is written by a module of its own, which is imported only if it is wanted."""

from __future__ import annotations

from ..objfile.contents import Contents
from ..target.target import describe


class Object:
    """Finished code and data for one `target`."""

    def __init__(self, contents: Contents) -> None:
        self.target, self._contents = describe(contents.target), contents

    def elf(self) -> bytes:
        """The bytes of a relocatable ELF file, to write to a `.o` and link with gcc or clang."""
        from ..objfile.elf.write import write_object

        return write_object(self._contents)

    def header(self) -> str:
        """A header for C and C++ that declares what the object exports."""
        from ..c.header import write_header

        return write_header(self._contents)

    def listing(self, function: str | None = None) -> str:
        """Each source line beside its instructions and their bytes, as plain text, for one function or all."""
        from ..objfile.listing import write_listing

        return write_listing(self._contents, function)

    def assembly(self) -> str:
        """Text that GNU as and clang assemble to an equivalent object."""
        from ..objfile.assembly import write_assembly

        return write_assembly(self._contents)

    def __repr__(self) -> str:
        return f"<spasm object for {self.target.name}: {', '.join(self._contents.lines)}>"
