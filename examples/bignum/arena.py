"""Memory is a stack of words. Saving `arena.used` marks a place, and writing it back frees all that came later."""

from layout import MAX_LIMBS, Arena, ConstNumber, Limbs, Number, attempt

import spasm
from spasm import ptr, sig, u32

B = spasm.require()
HEADER_WORDS = B.sizeof(Number) // B.sizeof(u32)

# The only place where memory runs out. It then returns NULL, as does each caller in turn.
with B.fn("take", sig(Limbs, arena=ptr(Arena), count=u32), export=False) as (arena, count):
    words, used = B.var(Limbs, arena.words), B.var(u32, arena.used)
    B.ret(0, when=(count > B.sub(B.var(u32), arena.capacity, used)) | (count > MAX_LIMBS))
    B.add(arena.used, used, count)
    B.ret(B.addr(words[used]))

# A number that is not negative, and whose limbs are all 0. Fill it in, and then trim it.
with B.fn("blank", sig(ptr(Number), arena=ptr(Arena), length=u32, scale=u32), export=False) as (arena, length, scale):
    size = B.add(B.var(u32), length, HEADER_WORDS)
    words = attempt("take", arena, size)
    B.call("limbs_clear", words, size)
    number = B.var(ptr(Number), words)
    B.mv(number.length, length)
    B.mv(number.scale, scale)
    B.ret(number)

# Drops the zero limbs at the top, and gives the number a sign unless it is zero.
with B.fn("trim", sig(ptr(Number), number=ptr(Number), negative=u32), export=False) as (number, negative):
    length = B.var(u32, number.length)
    with B.while_((length != 0) & (number.limbs[length - 1] == 0)):
        B.sub(length, 1)
    B.mv(number.length, length)
    B.select(number.negative, length != 0, negative, 0)
    B.ret(number)

# Frees all that came after the mark but for one number, which moves down to it. Returns its new address.
with B.fn("keep", sig(ptr(Number), arena=ptr(Arena), mark=u32, number=ConstNumber), export=False) as (arena, mark, n):
    words, size = B.var(Limbs, arena.words), B.add(B.var(u32), n.length, HEADER_WORDS)
    B.call("limbs_copy", B.addr(words[mark]), n, size)
    B.add(arena.used, mark, size)
    B.ret(B.addr(words[mark]))
