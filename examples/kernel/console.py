"""Text and numbers, over the machine's UART."""

from machines import machine

import spasm
from spasm import const, ptr, sig, u8, u32, void

B = spasm.require()

with B.fn("print_text", sig(void, text=ptr(const(u8))), export=False) as (text,), B.while_(text[0]):
    machine.put_byte(B.var(u8, text[0]))
    B.add(text, 1)

with B.fn("print_number", sig(void, number=u32), export=False) as (number,):
    with B.if_(number >= 10):
        tens = B.var(u32)
        B.div(tens, number, 10)
        B.call("print_number", tens)
    B.rem(number, 10)
    B.add(number, ord("0"))
    machine.put_byte(B.var(u8, number))


def say(*parts):
    """Print a line. Each part is a Python string, or an operand to show in decimal."""
    for part in [*parts, "\n"]:
        if isinstance(part, str):
            B.call("print_text", part.encode())
        else:
            B.call("print_number", part)
