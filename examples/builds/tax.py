import spasm

B = spasm.require()
PERCENT = 20


def add_to(cents):
    B.mul(cents, 100 + PERCENT)
    B.div(cents, 100)
