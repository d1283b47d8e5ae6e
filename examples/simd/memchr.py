"""memchr in SSE2, AVX2, NEON and RISC-V V. None reads a byte outside the buffer."""

import spasm
from spasm import bool_, const, i32, isize, ptr, sig, u8, u32, u64, usize, vec

B = spasm.require()
MEMCHR = sig(ptr(const(u8)), data=ptr(const(u8)), byte=i32, size=usize)


class Sse2:
    """Each of these spreads a byte over a vector, compares, and turns the result into `bits` bits for each lane."""

    lanes, bits, mask = vec(u8, 16), 1, u32

    def spread(self, byte):
        word, wanted = B.var(u32, byte), B.var(self.lanes)
        B.mul(word, 0x01010101)
        B.op.movd(wanted, word)
        B.op.pshufd(wanted, wanted, 0)
        return wanted

    def compare(self, wanted, memory):
        equal = B.var(self.lanes, memory)
        B.op.pcmpeqb(equal, wanted)
        return equal

    def merge(self, a, b):
        B.op.por(a, b)

    def gather(self, mask, equal):
        B.op.pmovmskb(mask, equal)

    def leave(self):
        pass


class Avx2:
    lanes, bits, mask = vec(u8, 32), 1, u32

    def spread(self, byte):
        wanted = B.var(self.lanes)
        B.asm("vmovd ${v:x}, $byte \n vpbroadcastb $v, ${v:x}", v=wanted, byte=B.var(u32, byte))
        return wanted

    def compare(self, wanted, memory):
        equal = B.var(self.lanes)
        B.op.vpcmpeqb(equal, wanted, memory)
        return equal

    def merge(self, a, b):
        B.op.vpor(a, a, b)

    def gather(self, mask, equal):
        B.op.vpmovmskb(mask, equal)

    def leave(self):
        B.op.vzeroupper()


class Neon:
    lanes, bits, mask = vec(u8, 16), 4, u64

    def spread(self, byte):
        wanted = B.var(self.lanes)
        B.op.dup(wanted, byte)
        return wanted

    def compare(self, wanted, memory):
        equal = B.var(self.lanes, memory)
        B.op.cmeq(equal, equal, wanted)
        return equal

    def merge(self, a, b):
        B.op.orr(a, a, b)

    def gather(self, mask, equal):
        B.asm("shrn $half.8b, $equal.8h, #4 \n umov $mask, $half.d[0]", half=B.var(self.lanes), equal=equal, mask=mask)

    def leave(self):
        pass


def fixed_width(name, simd):
    width = B.sizeof(simd.lanes)
    with B.fn(name, MEMCHR) as (data, byte, size):
        byte, mask = B.var(u8, byte), B.var(simd.mask)
        wanted = simd.spread(byte)

        def look():
            simd.gather(mask, simd.compare(wanted, B.at(simd.lanes, data)))
            B.jnz(mask, "search", "end")

        def finish(result):
            simd.leave()
            B.ret(result)

        def look_at_five():
            """As far as `last`, written out, since at these sizes each branch that is taken shows."""
            with B.blk() as four:
                for _ in range(4):
                    B.jif(data >= last, four, "end")
                    look()
                    B.add(data, width)
            B.mv(data, last)  # it may overlap the one before, which is quicker than going byte by byte
            look()

        last = B.var(ptr(const(u8)), B.addr(data[size - width]))
        with B.blk("search"):  # is left when `mask` shows the byte in the vector at `data`
            with B.if_((size >= width) & (size <= 5 * width)):
                look_at_five()
            with B.elif_(size >= width):
                look()
                B.add(data, width)
                B.and_(data, -width)  # from here on, no load straddles two cache lines
                last_four = B.var(ptr(const(u8)), B.addr(last[-3 * width]))
                with B.while_(data <= last_four):  # skip four vectors at a time, as long as none has the byte
                    a, b, c, d = (simd.compare(wanted, B.at(simd.lanes, data, n * width)) for n in range(4))
                    for into, other in [(a, b), (c, d), (a, c)]:
                        simd.merge(into, other)
                    simd.gather(mask, a)
                    B.break_(mask)
                    B.add(data, 4 * width)
                look_at_five()
            with B.else_():
                i = B.var(usize)
                with B.for_(i, 0, size), B.if_(data[i] == byte):
                    finish(B.addr(data[i]))
            finish(0)
        B.ctz(mask)
        B.div(mask, simd.bits)
        B.add(data, mask)
        finish(data)


def any_width(name):
    """RISC-V's vectors take as many bytes as they can, so there is no tail."""
    with B.fn(name, MEMCHR) as (data, byte, size):
        taken, index = B.var(usize), B.var(isize)
        with B.while_(size):
            chunk, equal = B.var(vec(u8, 128)), B.var(vec(bool_, 128))
            B.op.vsetvli(taken, size, "e8", "m8", "ta", "ma")
            B.op.vle8_v(chunk, data[0])
            B.op.vmseq_vx(equal, chunk, byte)
            B.op.vfirst_m(index, equal)
            with B.if_(index >= 0):
                B.ret(B.addr(data[index]))
            B.add(data, taken)
            B.sub(size, taken)
        B.ret(0)


if B.target.family == "x86":
    fixed_width("memchr_sse2", Sse2())
    fixed_width("memchr_avx2", Avx2())
elif B.target.name == "aarch64":
    fixed_width("memchr_neon", Neon())
elif B.target.family == "riscv":
    any_width("memchr_rvv")
