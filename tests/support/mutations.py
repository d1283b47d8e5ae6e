"""Damaged instruction text, for the tests that only `spasm.Error` and right bytes come of it."""

import re

NUMBERS = """0 1 2 3 4 7 8 12 15 16 17 24 31 32 33 63 64 65 127 128 255 256 1020 1024 2047 2048 4095 4096 65535 65536
0x7fffffff 0x80000000 0xffffffff 0x100000000 0x100000001 0x7fffffffffffffff 0x8000000000000000 0xffffffffffffffff
0xffffffffffffff80 0x10000000000000000 0x10000000000000004 00 010 08 0x 0X1F 0b11 0b 1b 1f 10h 1_0 1.0 0.5 1. .5 1e1
1e999 1e-999 0.0 inf nan 0x1p3 1+1 2*2 (1) ~1 \u0663 \uff12 \xb2""".split()  # noqa: SIM905
MARKS = [
    *",,,[]{}()!^#$%@:.+-*/=|&~?_ \t\0\r\x0b\x85é",
    "{}",
    "{0}",
    "{v0[n]}",
    "%s",
    "<ref>",
    "<slot>",
    "//",
    "/*",
    "",
]


def pieces(text):
    return re.findall(r"\w+|\W", text)


def mutated(rng, text, others):
    """`text` with one change or a few. New words come from `others`."""
    found = pieces(text)
    for _ in range(rng.choice([1, 1, 1, 2, 3])):
        found = pieces(rng.choice(CHANGES)(rng, found or [" "], rng.choice(others))[:600])
    return "".join(found)


def _replace(rng, found, pattern, new):
    places = [at for at, piece in enumerate(found) if re.search(pattern, piece)] or [len(found) - 1]
    at = rng.choice(places)
    return "".join([*found[:at], new(found[at]), *found[at + 1 :]])


def _number(rng, found, other):
    return _replace(rng, found, r"^\d", lambda _: rng.choice(["", "", "", "-", "+", "--"]) + rng.choice(NUMBERS))


def _digits(rng, found, other):
    return _replace(
        rng, found, r"\d", lambda old: re.sub(r"\d+", rng.choice([*NUMBERS[:22], "00", "01"]), old, count=1)
    )


def _word(rng, found, other):
    return _replace(rng, found, r"\w", lambda old: rng.choice([*re.findall(r"\w+", other), *found, old.upper()]))


def _mark(rng, found, other):
    mark = rng.choice(MARKS)
    return _replace(rng, found, "", lambda old: rng.choice([mark, old + mark, mark + old, "", old * 2, old + " "]))


def _repeat(rng, found, other):
    start = rng.randrange(len(found))
    run = "".join(found[start : start + rng.randint(1, 3)])
    return "".join([*found[:start], run * rng.choice([2, 2, 3, 400 // len(run), 600]), *found[start:]])


def _operands(rng, found, other):
    name, _, rest = "".join(found).partition(" ")
    ours, theirs = rest.split(","), other.partition(" ")[2].split(",")
    at = rng.randrange(len(ours) + 1)
    ours[at : at + rng.randrange(2)] = rng.choice([[], [rng.choice(theirs)], [rng.choice(ours)], theirs[at:]])
    return f"{name} {','.join(ours)}"


def _mnemonic(rng, found, other):
    name, _, rest = "".join(found).partition(" ")
    word = other.partition(" ")[0]
    return f"{rng.choice([word, f'{word} {name}', name + word[-1:], name + word[-2:], name[:-1], name + '.w'])} {rest}"


CHANGES = [_number, _number, _digits, _word, _word, _mark, _mark, _operands, _operands, _mnemonic, _repeat]
