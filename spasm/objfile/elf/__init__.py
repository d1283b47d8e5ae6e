"""ELF files: writing an object, and reading anyone's."""
