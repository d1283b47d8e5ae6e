"""How much SPASM takes. Each limit is checked before the time or the memory is spent, and docs/limits.md lists them."""

import reprlib

MAX_NESTING = 100  # types within types; the walks over a type recurse, and this keeps them within Python's stack
MAX_PARTS = 50_000  # parts of one type, where a part that is used twice counts twice
MAX_OPERATORS = 10_000  # in a condition, where a part that is used twice counts twice
MAX_SELECT_OPERATORS = 200
MAX_CASES = 1_000_000
MAX_ALIGN = 16 << 20
MAX_FRAME = (2 << 30) - (64 << 10)  # so that every offset in a frame fits 32 bits with a sign
MAX_PASSED = 256 << 20  # bytes of one argument or result
MAX_DATA = 512 << 20  # what an object stores; zeros in .bss do not count
MAX_SECTIONS = 65_000  # ELF numbers its sections in 16 bits

MAX_FILE = 1 << 30
MAX_ROWS = 5_000_000  # symbols or relocations of a file
MAX_MEMBERS = 100_000
MAX_IMAGE = 1 << 30  # what a linked or loaded program stores
MAX_GAP = 16 << 20  # bytes between two sections of a flat image

MAX_LOADED = {32: 1536 << 20, 64: 16 << 30}  # bytes of a program in `Machine`, with .bss, by the target's bits
MAX_BUFFERS = 256 << 20
MAX_STACK = 8 << 20
MAX_STACK_ARGUMENTS = 4 << 20
MAX_VALUES = 20_000_000  # how many Python values one value in memory may become


def spelt(size: int) -> str:
    """A number of bytes, in the largest unit that divides it."""
    units = [(30, "GiB"), (20, "MiB")]
    return next((f"{size >> n} {unit}" for n, unit in units if size and not size % (1 << n)), f"{size:,} bytes")


def beyond(size: int, limit: int) -> str:
    """A size and the limit that it exceeds, for a message such as "the array takes ..."."""
    return f"{spelt(size)}, and the limit is {spelt(limit)}"


def shown(value: object) -> str:
    """A repr of what a user gave, which may be too deep or too long for Python's own."""
    if isinstance(value, int) and value.bit_length() >= 200:
        return f"a number of {value.bit_length()} bits"
    try:
        return reprlib.repr(value) if isinstance(value, list | tuple | dict | set) else repr(value)
    except ValueError:  # it holds a number that Python will not print
        return f"a {type(value).__name__}"
