"""The CRC-32 of zlib and PNG. Python works out the table while the script runs."""

import spasm
from spasm import array, const, ptr, sig, u8, u32, usize

B = spasm.require()
POLYNOMIAL = 0xEDB88320


def remainder(value):
    for _ in range(8):
        value = value >> 1 ^ (POLYNOMIAL if value & 1 else 0)
    return value


table = B.data("crc32_table", const(array(u32, 256)), [remainder(byte) for byte in range(256)], export=False)

# Start with a crc of 0, and pass each result back in to go on with more data.
with B.fn("crc32", sig(u32, crc=u32, data=ptr(const(u8)), size=usize)) as (crc, data, size):
    i, row = B.var(usize), B.var(u8)
    B.not_(crc)
    with B.for_(i, 0, size):
        B.xor(row, crc, data[i])  # row is a u8, so this keeps the low byte
        B.shr(crc, 8)
        B.xor(crc, table[row])
    B.not_(crc)
    B.ret(crc)
