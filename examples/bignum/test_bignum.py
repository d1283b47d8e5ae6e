import decimal
import random
import shutil
import struct
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest

import spasm
from spasm import array, u32, usize

HERE = Path(__file__).parent
BASE, MAX_SCALE = 10**9, 10**8
OK, NO_MEMORY, DIVIDE_BY_ZERO, NEGATIVE_ROOT, SYNTAX, RANGE = range(6)
HEADER_WORDS = 3


@pytest.fixture(autouse=True)
def more_digits_than_any_test_keeps():
    with decimal.localcontext(decimal.Context(prec=3000, rounding=decimal.ROUND_DOWN)):
        yield


def scale_of(a):
    return -a.as_tuple().exponent


def cut(a, scale):
    return a.quantize(Decimal(1).scaleb(-scale))


def power(a, exponent, scale):
    exact = a ** abs(exponent) if exponent else Decimal(1)
    if exponent < 0:
        return cut(1 / exact, scale)
    return cut(exact, min(scale_of(a) * exponent, max(scale, scale_of(a))))


MODEL = {
    "add": lambda a, b: a + b,
    "sub": lambda a, b: a - b,
    "mul": lambda a, b, scale: cut(a * b, min(scale_of(a) + scale_of(b), max(scale, scale_of(a), scale_of(b)))),
    "div": lambda a, b, scale: cut(a / b, scale),
    "mod": lambda a, b, scale: a - cut(a / b, scale) * b,
    "pow": power,
    "sqrt": lambda a, scale: cut(a.sqrt(), max(scale, scale_of(a))),
}


def spelled(a):
    """As bc prints it."""
    return "-" * (a < 0) + f"{abs(a):f}".lstrip("0") if a else "0"


def to_limbs(integer):
    return [integer % BASE, *to_limbs(integer // BASE)] if integer else []


def from_limbs(limbs):
    return sum(limb * BASE**i for i, limb in enumerate(limbs))


def in_memory(a):
    """The words of a `struct bn`."""
    limbs = to_limbs(int(abs(a).scaleb(scale_of(a))))
    return [len(limbs), scale_of(a), int(a < 0), *limbs]


def random_limbs(rng, length):
    """Mostly those at which carries and estimates go wrong."""
    edges = [0, 1, BASE // 2 - 1, BASE // 2, BASE - 1, BASE - 1]
    return [rng.choice(edges) if rng.random() < 0.6 else rng.randrange(BASE) for _ in range(length)]


def random_number(rng, length, scale=0):
    return Decimal(rng.choice([1, -1]) * from_limbs(random_limbs(rng, length))).scaleb(-scale)


def random_case(rng, numbers):
    a, b, scale = rng.choice(numbers), rng.choice(numbers), rng.choice([0, 1, 8, 9, 10, 20])
    divisor, exponent = b or Decimal("-.7"), rng.randrange(-3 if a else 0, 6)
    cases = [("add", a, b), ("sub", a, b), ("mul", a, b, scale), ("div", a, divisor, scale)]
    return rng.choice([*cases, ("mod", a, divisor, scale), ("pow", a, exponent, scale), ("sqrt", abs(a), scale)])


class Calculator:
    """Calls operations with Decimals, and checks what each does to the arena."""

    def __init__(self, obj):
        self.m = spasm.Machine(obj)
        self.result = self.m.new(usize, 0)

    def arguments(self, args, room):
        """The operands lie in the arena, and `room` words of junk follow, up to the end of its buffer."""
        words, places = [], []
        for arg in args:
            places.append(len(words))
            words += in_memory(arg) if isinstance(arg, Decimal) else []
        self.memory = self.m.new(array(u32, len(words) + room + 1))
        start = self.memory.address + 4
        self.operands = struct.pack(f"<I{len(words)}I", 0xFEEDFACE, *words)  # after a word that must not change
        self.m.write(self.memory.address, self.operands + b"\xa5" * 4 * room)
        self.arena = {"words": start, "capacity": len(words) + room, "used": len(words)}
        self.result.value = 0
        passed = [start + 4 * at if isinstance(a, Decimal) else a for a, at in zip(args, places, strict=True)]
        return self.arena, self.result.address, *passed

    def attempt(self, name, *args, room=1000):
        """The status, and the words of the result."""
        arguments = self.arguments(args, room)
        before = dict(self.arena)
        status = self.m.call(f"bn_{name}", *arguments)
        assert self.m.read(self.memory.address, len(self.operands)) == self.operands
        if status != OK:
            assert (self.arena, self.result.value) == (before, 0)
            return status, None
        assert self.result.value == self.memory.address + len(self.operands)
        size = self.arena["used"] - before["used"]
        return OK, list(struct.unpack(f"<{size}I", self.m.read(self.result.value, 4 * size)))

    def check(self, name, *args):
        expected = MODEL[name](*args)
        assert self.attempt(name, *args) == (OK, in_memory(expected)), (name, args)
        return expected

    def check_text(self, a):
        text = spelled(a).encode() + b"\0"
        assert self.attempt("parse", f"{a:f}\0".encode()) == (OK, in_memory(a))
        buffer, short = bytearray(len(text)), bytearray(len(text) - 1)
        assert self.m.call("bn_text_size", self.result.value) == len(text)
        assert (self.m.call("bn_print", buffer, len(buffer), self.result.value), buffer) == (OK, text)
        assert self.m.call("bn_print", short, len(short), self.result.value) == NO_MEMORY
        assert not any(short)


@pytest.fixture(scope="module")
def obj(target):
    return spasm.build(HERE / "bignum.py", target)


@pytest.fixture(scope="module")
def bn(obj):
    return Calculator(obj)


def test_a_random_sequence_agrees_with_decimal(bn, target):
    rng = random.Random(target)
    numbers = [random_number(rng, length % 5, rng.randrange(22)) for length in range(20)]
    for _ in range(100):
        result = bn.check(*random_case(rng, numbers))
        if len(f"{result:f}") < 45:
            numbers.append(result)


def test_edges(bn):
    nines, zero, tiny = Decimal(BASE**3 - 1), Decimal("0.00"), Decimal("-1e-30")
    for case in [
        *[("add", nines, Decimal(1)), ("sub", nines + 1, Decimal(1)), ("sub", tiny, tiny), ("sub", zero, zero)],
        *[("mul", tiny, -tiny, 0), ("mul", zero, nines, 5), ("div", tiny, nines, 3), ("div", nines, tiny, 0)],
        *[("pow", zero, 0, 5), ("pow", Decimal(2), 200, 0), ("sqrt", zero, 4), ("sqrt", -tiny, 0)],
        *[("sqrt", nines * nines, 0), ("sqrt", nines * nines - 1, 0), ("sqrt", Decimal(3), 0)],
    ]:
        bn.check(*case)
    assert bn.attempt("pow", Decimal(-1), -(2**31), 0) == (OK, in_memory(Decimal(1)))
    assert bn.attempt("pow", Decimal(-1), 2**31 - 1, 0) == (OK, in_memory(Decimal(-1)))


def test_text(bn):
    for text in ["0", "-0.000", "7", "-.5", "999999999", "1000000000", "-1234567890.123456789", "1e-20", "1.50"]:
        bn.check_text(Decimal(text))
    for text in ["-.5", "5.", "0000000000012.0"]:
        assert bn.attempt("parse", f"{text}\0".encode()) == (OK, in_memory(Decimal(text)))
    for text in [b"", b"-", b".", b"-.", b"1.2.3", b"--1", b"+1", b"1 ", b"1e5", b"/", b"1:", b"1\xb2"]:
        assert bn.attempt("parse", text + b"\0") == (SYNTAX, None)


def test_long_multiplication(bn):
    rng = random.Random(1)
    pairs = [(random_limbs(rng, m), random_limbs(rng, n)) for m, n in [(0, 2), (2, 0), (1, 1), (3, 7), (9, 4)]]
    for a, b in [*pairs, ([BASE - 1] * 5, [BASE - 1] * 5)]:
        out = [0xDEADBEEF] * (len(a) + len(b))
        bn.m.call("bn_mul_long", out, a, len(a), b, len(b))
        assert max(out) < BASE
        assert from_limbs(out) == from_limbs(a) * from_limbs(b)


@pytest.mark.parametrize("lengths", [(16, 16), (17, 30), (31, 16), (33, 35)], ids=str)
def test_products_that_are_cut_in_halves(bn, lengths):
    rng = random.Random(2)
    bn.check("mul", *(Decimal(from_limbs([*random_limbs(rng, n - 1), BASE - 1])) for n in lengths), 0)


def test_karatsuba_does_less_work_than_long_multiplication(bn):
    limbs = [BASE - 1] * 56
    a = Decimal(from_limbs(limbs))
    long = bn.m.count("bn_mul_long", [0] * 112, limbs, 56, limbs, 56)
    assert bn.m.count("bn_mul", *bn.arguments([a, a, 0], room=1000)) < long
    bn.check("mul", a, a, 0)


def test_division_adds_back(bn):
    # The low limb of the divisor, which the estimate does not see, makes it one too large.
    b = Decimal(from_limbs([BASE - 1, 0, BASE // 2]))
    a = 7 * b - 1
    steps = bn.m.trace("bn_div", *bn.arguments([a, b, 0], room=100))
    assert any(step.where and '"limbs_add", window' in step.where.text for step in steps)
    for scale in [0, 30]:  # with more limbs to come, a window that was not restored would show
        bn.check("div", a, b, scale)


def test_division_just_below_a_multiple(bn):
    rng = random.Random(3)
    for _ in range(25):
        b = random_number(rng, rng.randrange(2, 5)) or Decimal(1)
        bn.check("div", abs(b * random_number(rng, 2)) - 1, b, 9)


def test_errors_change_nothing(bn):
    one, zero = Decimal("1.0"), Decimal("0.0")
    for case in [("div", one, zero, 5), ("div", zero, zero, 0), ("mod", one, zero, 0), ("pow", zero, -1, 0)]:
        assert bn.attempt(*case) == (DIVIDE_BY_ZERO, None)
    assert bn.attempt("sqrt", -one, 0) == (NEGATIVE_ROOT, None)
    for case in [("mul", one, one), ("div", one, one), ("mod", one, one), ("pow", one, 1), ("sqrt", one)]:
        for scale in [MAX_SCALE + 1, 2**32 - 1]:
            assert bn.attempt(*case, scale) == (RANGE, None)
    assert bn.attempt("pow", Decimal(".0001"), 2**30, 0) == (RANGE, None)
    assert bn.attempt("sqrt", one, MAX_SCALE) == (NO_MEMORY, None)


A, B = Decimal("-1234567890.123"), Decimal("9876543210.5")
SMALL_CASES = [
    *[("add", A, B), ("sub", A, B), ("mul", A, B, 0), ("div", A, B, 3), ("mod", A, B, 3), ("mod", A, Decimal(7), 0)],
    *[("pow", B, 3, 0), ("pow", B, 0, 0), ("pow", B, -1, 12), ("sqrt", Decimal(90), 9)],
]


@pytest.mark.parametrize("case", SMALL_CASES, ids=lambda case: case[0])
def test_every_arena_that_is_too_small(bn, case):
    room = 0
    while (outcome := bn.attempt(*case, room=room)) == (NO_MEMORY, None):
        room += 2  # nothing smaller is ever taken
    assert room > HEADER_WORDS
    assert outcome == (OK, in_memory(MODEL[case[0]](*case[1:])))


def test_no_room_to_parse(bn):
    assert bn.attempt("parse", b"1234567890\0", room=HEADER_WORDS + 1) == (NO_MEMORY, None)
    assert bn.attempt("parse", b"1234567890\0", room=HEADER_WORDS + 2) == (OK, in_memory(Decimal(1234567890)))


@pytest.mark.parametrize("target", ["x86_64"], scope="module")
@pytest.mark.parametrize("lengths", [(32, 32), (64, 16)], ids=str)
def test_memory_runs_out_inside_karatsuba(bn, lengths):
    a, b = (Decimal(BASE**n - 1) for n in lengths)
    room = HEADER_WORDS + sum(lengths)
    while (outcome := bn.attempt("mul", a, b, 0, room=room)) == (NO_MEMORY, None):
        room += 9  # the sum of two halves, the least that it takes
    assert outcome == (OK, in_memory(a * b))


@pytest.mark.skipif(not shutil.which("bc"), reason="bc is missing: install the Debian package bc")
def test_the_model_follows_bc():
    rng = random.Random(4)
    numbers = [random_number(rng, length % 4, rng.randrange(22)) for length in range(60)]
    forms = {"add": "+", "sub": "-", "mul": "*", "div": "/", "mod": "%", "pow": "^"}
    program, expected = "", []
    for name, *args in (random_case(rng, numbers) for _ in range(500)):
        if name == "sqrt" and args[0] in (0, 1):
            continue  # GNU bc gives these two roots no scale
        result = MODEL[name](*args)
        scale = 0 if name in ("add", "sub") else args.pop()
        operands = [f"({Decimal(arg):f})" for arg in args]
        expression = forms[name].join(operands) if name in forms else f"sqrt{operands[0]}"
        program += f"scale={scale}; x={expression}; x; scale(x)\n"
        expected += [spelled(result), str(scale_of(result))]
    bc = subprocess.run("bc", input=program, capture_output=True, text=True, check=True, timeout=120)
    assert (bc.stderr, bc.stdout.replace("\\\n", "").split()) == ("", expected)


@pytest.mark.skipif(not shutil.which("make"), reason="make is missing: install the Debian package make")
@pytest.mark.parametrize("target", ["x86_64", "i386", "aarch64", "armv7", "riscv64"], scope="module")
def test_the_c_program(target, tmp_path):
    variables = [f"TARGET={target}", f"OUT={tmp_path}", f"SPASM={Path(sys.executable).with_name('spasm')}"]
    make = ["env", "-u", "MAKEFLAGS", "make", "-s", *variables]
    result = subprocess.run(make, cwd=HERE, capture_output=True, text=True, timeout=120)
    if "Install the Debian packages" in result.stderr:
        pytest.skip(result.stderr)
    assert (result.returncode, result.stderr, result.stdout) == (0, "", f"{cut(Decimal(2).sqrt(), 1000)}\n")
