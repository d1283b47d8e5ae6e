"""CRC-32C twice: with the CPU's own instruction where it has one, and from a table anywhere."""

import spasm
from spasm import array, const, ptr, sig, u8, u32, u64, usize

B = spasm.require()
CHECKSUM = sig(u32, crc=u32, data=ptr(const(u8)), size=usize)
STRIPE = 128  # bytes; three of these are summed side by side


def shifted(crc, size=1):
    """A CRC after this many more bytes of zeros."""
    for _ in range(8 * size):
        crc = crc >> 1 ^ 0x82F63B78 * (crc & 1)
    return crc


table = B.data("crc32c_table", const(array(u32, 256)), [shifted(byte) for byte in range(256)], export=False)


def from_table(crc, byte):
    index = B.var(u8, byte)
    B.xor(index, crc)
    B.shr(crc, 8)
    B.xor(crc, table[index])


def x86_64_word(crc, word):
    B.asm("crc32 ${crc:q}, $word", crc=crc, word=word)


def arm(mnemonic, kind):
    return lambda crc, memory: B.asm(f"{mnemonic} $crc, $crc, $x", crc=crc, x=B.var(kind, memory))


# For each size of step, largest first, what adds that much memory to the CRC. RISC-V has no instruction for it.
PORTABLE = {u8: from_table}
STEPS = {
    "x86_64": {u64: x86_64_word, u32: B.op.crc32, u8: B.op.crc32},
    "i386": {u32: B.op.crc32, u8: B.op.crc32},
    "aarch64": {u64: arm("crc32cx", u64), u32: arm("crc32cw", u32), u8: arm("crc32cb", u8)},
}


def skip_table():
    """For each byte of a CRC, what it becomes a stripe later. A CRC is linear, so each bit can be followed alone."""
    rows = [[0] for _ in range(4)]
    for bit in range(32):
        row, later = rows[bit // 8], shifted(1 << bit, STRIPE)
        row += [entry ^ later for entry in row]
    return B.data("crc32c_skip", const(array(array(u32, 256), 4)), rows, export=False)


def stripes(crc, data, size, kind, step):
    """Each step waits for the last, though the CPU could run three at once. So keep three CRCs, and then join them."""
    skip = skip_table()
    with B.while_(size >= 3 * STRIPE):
        crcs = [crc, B.var(u32, 0), B.var(u32, 0)]
        for offset in range(0, STRIPE, B.sizeof(kind)):
            for n, each in enumerate(crcs):
                step(each, B.at(kind, data, n * STRIPE + offset))
        for following in crcs[1:]:
            for row in range(4):
                B.xor(following, skip[row][B.var(u8, crc)])
                B.shr(crc, 8)
            B.mv(crc, following)
        B.add(data, 3 * STRIPE)
        B.sub(size, 3 * STRIPE)


def runs(crc, data, size, kind, step, count):
    width = B.sizeof(kind)
    with B.while_(size >= count * width):
        for n in range(count):
            step(crc, B.at(kind, data, n * width))
        B.add(data, count * width)
        B.sub(size, count * width)


def define(name, steps):
    with B.fn(name, CHECKSUM) as (crc, data, size):
        B.not_(crc)
        if steps is not PORTABLE:
            widest = next(iter(steps.items()))
            stripes(crc, data, size, *widest)
            runs(crc, data, size, *widest, 4)
        for kind, step in steps.items():
            runs(crc, data, size, kind, step, 1)
        B.not_(crc)
        B.ret(crc)


define("crc32c", STEPS.get(B.target.name, PORTABLE))
define("crc32c_portable", PORTABLE)
