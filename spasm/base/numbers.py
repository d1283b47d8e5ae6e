"""Numbers as machines and file formats hold them."""

import struct


def round_up(value: int, multiple: int) -> int:
    return -(-value // multiple) * multiple


def wrap(value: int, bits: int, signed: bool) -> int:
    """The low `bits` of a number, read with or without a sign."""
    value &= (1 << bits) - 1
    return value - (1 << bits) if signed and value >> bits - 1 else value


def float_bits(value: float, size: int) -> int:
    if isinstance(value, int) and size == 4 and (extra := value.bit_length() - 53) > 0:
        value = (value >> extra | bool(value % (1 << extra))) << extra  # so that it is rounded once, not twice
    return int.from_bytes(struct.pack("<f" if size == 4 else "<d", float(value)), "little")


def uleb(value: int) -> bytes:
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + uleb(value >> 7)


def sleb(value: int) -> bytes:
    return bytes([value & 0x7F]) if -0x40 <= value < 0x40 else bytes([value & 0x7F | 0x80]) + sleb(value >> 7)
