"""Numbers from text and to text, spelled as bc does: 12, -1.50, .25, and 0 at any scale.

Both directions go from the last digit to the first, since that is the order of the limbs.
"""

from layout import BASE, DIGITS, MAX_SCALE, ConstNumber, Status
from public import operation

import spasm
from spasm import char, const, ptr, sig, u32, usize

B = spasm.require()
Text = ptr(const(char))
MINUS, POINT, ZERO, NINE = b"-.09"


def skip(cursor, character):
    """Step over the character if it is there. Gives a new variable: 1 if it was, or else 0."""
    found = B.eq(B.var(u32), cursor[0], character)
    B.add(cursor, found)
    return found


def skip_digits(cursor):
    """Step over digits. Gives a new variable that counts them."""
    count = B.var(usize, 0)
    with B.while_((cursor[0] >= ZERO) & (cursor[0] <= NINE)):
        B.add(cursor, 1)
        B.add(count, 1)
    return count


with operation("bn_parse", text=Text) as (make, finish, cursor):
    negative = skip(cursor, MINUS)
    whole = skip_digits(cursor)
    skip(cursor, POINT)
    scale = skip_digits(cursor)
    digits = B.add(B.var(usize), whole, scale)
    B.ret(Status.BN_SYNTAX, when=(digits == 0) | (cursor[0] != 0))
    B.ret(Status.BN_RANGE, when=digits > MAX_SCALE)

    number = make("blank", B.div(B.var(u32), B.add(B.var(u32), digits, DIGITS - 1), DIGITS), scale)
    i, weight = B.var(u32, 0), B.var(u32, 1)
    with B.while_(digits != 0):
        B.sub(cursor, 1)
        B.continue_(cursor[0] == POINT)
        B.add(number.limbs[i], B.mul(B.var(u32), B.sub(B.var(u32), cursor[0], ZERO), weight))
        B.sub(digits, 1)
        B.mul(weight, 10)
        with B.if_(weight == BASE):
            B.mv(weight, 1)
            B.add(i, 1)
    finish(B.call("trim", number, negative))

# The bytes that bn_print needs, with the NUL.
with B.fn("bn_text_size", sig(usize, a=ConstNumber)) as (a,):
    B.ret(len(b"0\0"), when=a.length == 0)
    size = B.max(B.var(u32), B.call("count_digits", a), a.scale)
    B.add(size, B.ne(B.var(u32), a.scale, 0))  # the point
    B.add(size, a.negative)
    B.ret(B.add(B.var(u32), size, 1))

with B.fn("bn_print", sig(Status, text=ptr(char), size=usize, a=ConstNumber)) as (text, size, a):
    unwritten = B.call("bn_text_size", a)
    B.ret(Status.BN_NO_MEMORY, when=size < unwritten)

    def prepend(character):
        B.sub(unwritten, 1)
        B.mv(text[unwritten], character)

    prepend(0)
    with B.if_(a.length == 0):
        prepend(ZERO)
        B.ret(Status.BN_OK)

    written, limb = B.var(u32, 0), B.var(u32, 0)
    with B.while_(unwritten > a.negative):
        i = B.div(B.var(u32), written, DIGITS)
        with B.if_((B.rem(B.var(u32), written, DIGITS) == 0) & (i < a.length)):
            B.mv(limb, a.limbs[i])
        prepend(B.add(B.var(u32), B.rem(B.var(u32), limb, 10), ZERO))
        B.div(limb, 10)
        B.add(written, 1)
        with B.if_(written == a.scale):
            prepend(POINT)
    with B.if_(a.negative):
        prepend(MINUS)
    B.ret(Status.BN_OK)
