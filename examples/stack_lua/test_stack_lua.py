"""The kernel against dict, bytes and Python's integers. An address stands for a value, and 0 for nil."""

import itertools
import operator
import random
import runpy
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest
from lua_bytecode import NEEDS, Op, assemble
from lua_programs import FIBONACCI, GARBAGE, SIEVE

import spasm
from spasm import array

HERE = Path(__file__).parent
OK, NO_MEMORY, ZERO_DIVISOR, WRONG_TYPE, STACK_FULL, BAD_CODE = range(6)
NIL, FALSE, TRUE, UINT, NUMBER, SHORT, STRING, TABLE, FUNCTION = range(9)
TWINS = [-5 - (n << 24) for n in range(6)]  # a number's hash is its low 24 bits


def fnv(text):
    state = 0x811C9DC5
    for byte in text:
        state = (state ^ byte) * 0x01000193 % 2**32
    return state % 2**24


def twin_strings(form):
    """Two strings with one hash."""
    seen, rng = {}, random.Random(0)
    while True:
        text = form + rng.randbytes(5)
        if seen.setdefault(fnv(text), text) != text:
            return [seen[fnv(text)], text]


TWIN_STRINGS = twin_strings(b"") + twin_strings(b"too long for 2 slots")


@pytest.fixture(scope="module")
def kernel(target):
    names = {}
    spasm.build(lambda B: names.update(runpy.run_path(HERE / "layout.py")), target)
    return SimpleNamespace(**names, machine=spasm.Machine(spasm.build(HERE / "demo.py", target)))


class Lua:
    """A state and its heap, which start as junk."""

    def __init__(self, kernel, sectors=64, status=OK):
        self.kernel, self.m, self.slot = kernel, kernel.machine, kernel.SLOT
        self.state, heap = self.junk(kernel.Lua), self.junk(array(kernel.Sector, max(sectors, 1)))
        assert self.call("open", heap, sectors) == status
        self.globals = self["globals"]

    def junk(self, T):
        address = self.m.new(T, None).address
        self.m.write(address, b"\xa7" * self.kernel.B.sizeof(T))
        return address

    def call(self, name, *args):
        return self.m.call(f"lua_{name}", self.state, *args)

    def field(self, name):
        return self.state + self.kernel.B.offsetof(self.kernel.Lua, name)

    def __getitem__(self, name):
        return int.from_bytes(self.m.read(self.field(name), self.slot), "little")

    def poke(self, address, word):
        self.m.write(address, word.to_bytes(self.slot, "little"))

    def make(self, value):
        if isinstance(value, bytes):
            return self.call("string", value, len(value))
        return 0 if value is None else self.call("boolean" if isinstance(value, bool) else "number", value)

    def read(self, value):
        kind = self.m.call("lua_type_of", value)
        if kind in (SHORT, STRING):
            return bytes(self.m.call("lua_byte", value, at) for at in range(self.m.call("lua_length", value)))
        if kind in (UINT, NUMBER):
            return self.m.call("lua_integer", value)
        return {NIL: None, FALSE: False, TRUE: True}[kind]

    def set(self, key, value):
        return self.call("set", self.globals, self.make(key), self.make(value))

    def get(self, key):
        return self.read(self.m.call("lua_get", self.globals, self.make(key)))

    def live_slots(self):
        """What a collection keeps, apart from the table of globals."""
        return self.call("collect") // self.slot - 9

    def run(self, code, argument=None):
        code = assemble(code) if isinstance(code, str) else code
        return self.call("run", code, len(code), self.make(argument))

    def result(self, code, argument=None):
        assert self.run(code, argument) == OK
        return self.read(self["result"])

    @contextmanager
    def rationed(self, slab, count):
        """Leave one slab `count` free cells, and the others plenty, with no sector to spare."""
        for index, sample in enumerate([("number", 1), ("number", -1), ("table",)]):
            cells = [self.call(*sample) for _ in range(count if index == slab else 12)]
            for place, cell in zip([self.field(f"slabs[{index}].free"), *cells], [*cells, 0], strict=True):
                self.poke(place, cell)
        spare = self["spare"]
        self.poke(self.field("spare"), 0)
        yield
        self.poke(self.field("spare"), self["spare"] or spare)


def test_cells_are_1_2_or_9_slots(kernel):
    lua, short, chunk = Lua(kernel), 2 * kernel.SLOT - 2, 8 * kernel.SLOT
    sizes = [(True, 0), (0, 1), (2**24 - 1, 1), (2**24, 2), (-1, 2), (bytes(short), 2), (bytes(short + 1), 2 + 9)]
    for value, slots in [*sizes, (bytes(chunk), 2 + 9), (bytes(chunk + 1), 2 + 3 * 9)]:
        lua.poke(lua.field("result"), lua.make(value))
        assert (lua.live_slots(), lua.read(lua["result"])) == (slots, value)


def test_each_slab_can_have_the_whole_heap_in_turn(kernel):
    Lua(kernel, 0, NO_MEMORY)
    lua = Lua(kernel, 3)
    for sample, room in [(("number", 1), 2 * 72), (("table",), 3 * 8 - 1), (("number", -1), 2 * 36)]:
        cells = [lua.call(*sample) for _ in range(room)]
        assert 0 not in cells and len(set(cells)) == room
        assert lua.call(*sample) == 0
        assert lua.live_slots() == 0


def test_a_table_behaves_as_a_dict(kernel):
    lua, rng, model = Lua(kernel), random.Random(kernel.B.target.name), {}
    sparse = [rng.getrandbits(rng.randrange(1, 32)) for _ in range(12)]
    near = [-5 - (1 << bit) for bit in (0, 2, 11, 23)]
    keys = [*range(20), *sparse, *(key ^ 2 for key in sparse), 2**31 - 1, -(2**31), *TWINS, *near, *TWIN_STRINGS, b""]
    for step in range(300):
        key, value = rng.choice(keys), rng.choice([None, None, False, step, step, -step, b"v"])
        assert lua.get(key) == model.get(key)
        assert lua.set(key, value) == OK
        model[key] = value
        length = next(n for n in itertools.count() if model.get(n + 1) is None)
        assert lua.m.call("lua_length", lua.globals) == length
        if step % 25 == 0:
            lua.live_slots()
    for key in keys:
        assert lua.get(key) == model.pop(key, None)
        assert lua.set(key, None) == OK
    assert lua.live_slots() == 0


def test_the_shapes_of_trees(kernel):
    def slots(*keys):
        lua = Lua(kernel, 8)
        assert [lua.set(key, True) for key in keys] == [OK] * len(keys)
        return lua.live_slots()

    assert slots(*range(16)) == 2 * 9  # two leaves, and no keys
    assert slots(1_000_000) == 2 + 1  # a pair and its key
    assert slots(0, 2, 1_000_000) == 2 * 9 + 2 + 1  # no nodes for the zeros between the top and the leaf
    assert slots(*TWINS) == 6 * (2 + 2) + 5 * 2  # pairs, keys and a chain


def test_keys_with_identical_hashes_stay_apart(kernel):
    lua = Lua(kernel)
    for group in TWINS, TWIN_STRINGS[:2], TWIN_STRINGS[2:]:
        assert len({lua.m.call("lua_hash", lua.make(key)) for key in group}) == 1
        assert [lua.set(key, n) for n, key in enumerate(group)] == [OK] * len(group)
        model = dict(zip(group, itertools.count()))
        for gone in random.Random(1).sample(group, len(group)):
            assert [lua.get(key) for key in group] == [model.get(key) for key in group]
            lua.set(gone, None)
            del model[gone]
            lua.live_slots()


def test_strings_behave_as_bytes(kernel):
    lua, rng = Lua(kernel), random.Random(2)
    short, chunk = 2 * kernel.SLOT - 2, 8 * kernel.SLOT
    for length in 0, short, short + 1, chunk, chunk + 1, 8 * chunk, 9 * chunk + 1:
        text, cut = rng.randbytes(length), rng.randint(0, length)
        joined = lua.call("concat", lua.make(text[:cut]), lua.make(text[cut:]))
        lua.poke(lua.field("result"), joined)
        lua.live_slots()
        assert lua.m.call("lua_equal", joined, lua.make(text))
        assert lua.m.call("lua_hash", joined) == fnv(text)
        for at in {0, cut, max(length - 1, 0), length, *(rng.randint(0, length) for _ in range(10))}:
            assert lua.m.call("lua_byte", joined, at) == (text[at] if at < length else -1)
    assert lua.call("string", b"", 2**24) == 0


@pytest.mark.parametrize(
    ("keys", "added", "pairs", "nodes"),
    [
        ([], 5, 1, 0),
        ([1000], 1002, 0, 3),  # a pair sinks to a leaf
        ([0, 2], 10**6, 1, 1),  # the tree gets a new top
        ([], -5, 1, 0),
        ([-5], -5 - 2**8, 1, 3),  # a pair sinks until the hashes differ
        (TWINS[:2], TWINS[2], 2, 0),  # a chain grows
        (TWINS[:2], -5 - 2**5, 1, 2),  # and sinks
    ],
)
def test_a_table_survives_the_failure_of_each_allocation(kernel, keys, added, pairs, nodes):
    for slab, needed in (1, pairs), (2, nodes):
        for count in range(needed + 1):
            lua = Lua(kernel, 8)
            for key in keys:
                lua.set(key, key)
            arguments = lua.globals, lua.make(added), lua.make(added)
            with lua.rationed(slab, count):
                assert lua.call("set", *arguments) == (OK if count == needed else NO_MEMORY)
            lua.live_slots()
            assert [lua.get(key) for key in [*keys, added]] == [*keys, added if count == needed else None]
            assert (lua.set(added, 1), lua.get(added)) == (OK, 1)


def test_a_string_survives_the_failure_of_each_allocation(kernel):
    lua = Lua(kernel, 12)
    lua.set(1, b"kept")
    before = lua.live_slots()
    for length, slab, needed in (1, 1, 1), (20, 1, 1), (16 * kernel.SLOT, 2, 3):
        for count, name in itertools.product(range(needed + 1), ["string", "concat"]):
            arguments = (bytes(length), length) if name == "string" else (lua.make(bytes(length - 1)), lua.make(b"."))
            with lua.rationed(slab, count):
                assert bool(lua.call(name, *arguments)) == (count == needed)
            assert (lua.live_slots(), lua.get(1)) == (before, b"kept")


@pytest.mark.parametrize(
    "code",
    [
        *("number 1", "number -1", "string a", "table", "function 0", "load 0; load 0; add", "load 1; length"),
        *("load 1; load 0; byte", "load 1; load 1; concat", "globals; globals; globals; set; nil"),
    ],
)
def test_an_instruction_fails_cleanly_when_all_memory_is_live(kernel, code):
    lua = Lua(kernel, 3)
    lua.set(1, b"kept")
    before = lua.live_slots()
    # A sector for each slab, less the argument, the globals, and their one key, pair and value.
    fill = "function 0;" * (72 - 2) + "number -1;" * (36 - 2) + "table;" * (8 - 1)
    assert lua.run(f"globals; load 0; get; {fill} return", 1) == OK
    lua.poke(lua.field("result"), 0)
    lua.live_slots()
    assert lua.run(f"globals; load 0; get; {fill} {code}; return", 1) == NO_MEMORY
    assert (lua.live_slots(), lua.get(1)) == (before, b"kept")


def test_a_long_cycle_of_tables_is_kept_and_then_freed(kernel):
    lua = Lua(kernel)
    nest = """
        table; load 1
    again:
        table; load 3; boolean 1; load 2; set; store 2
        load 0; number 1; sub; store 0
        load 0; number 1; less; unless again
        load 1; boolean 0; load 2; set; load 1; return
    """
    assert lua.run(nest, 150) == OK
    assert lua.live_slots() == 151 * (9 + 2)
    assert lua.result("nil; return") is None
    assert lua.live_slots() == 0


def test_the_three_programs(kernel):
    lua = Lua(kernel, 6)
    assert lua.result(FIBONACCI, 10) == 55
    lua = Lua(kernel, 8)
    assert lua.run(SIEVE, 60) == OK
    primes = [n for n in range(2, 60) if all(n % d for d in range(2, n))]
    assert [lua.read(lua.m.call("lua_get", lua["result"], lua.make(n + 1))) for n in range(18)] == [*primes, None]
    lua = Lua(kernel, 4)
    assert lua.result(GARBAGE, 40) == 40 * len("more than it holds")
    assert lua.m.read(lua.field("collections"), 1)[0] >= 5


def test_a_program_that_outgrows_the_heap_leaves_it_sound(kernel):
    lua = Lua(kernel, 4)
    lua.set(b"kept", 7)
    before = lua.live_slots()
    assert lua.run(SIEVE, 10**6) == NO_MEMORY
    assert (lua["result"], lua.live_slots(), lua.get(b"kept")) == (0, before, 7)
    assert lua.result(FIBONACCI, 4) == 3


def test_arithmetic_is_pythons_wrapped_to_32_bits(kernel):
    lua, rng = Lua(kernel), random.Random(3)
    numbers = [1, -1, 7, -7, 2**24 - 1, 2**24, 2**31 - 1, -(2**31)]
    operations = {
        "add": "add",
        "sub": "sub",
        "mul": "mul",
        "div": "floordiv",
        "mod": "mod",
        "less": "lt",
        "equal": "eq",
    }
    for name, python_name in operations.items():
        for a, b in [(-(2**31), -1), (0, -7), (-7, -7), *(rng.choices(numbers, k=2) for _ in range(10))]:
            expected = (getattr(operator, python_name)(a, b) + 2**31) % 2**32 - 2**31
            assert lua.result(f"number {a}; number {b}; {name}; return") == expected, (a, name, b)


RESULTS = {
    "number 0; not": False,
    "nil; not": True,
    "boolean 0; not": True,
    "nil; boolean 0; equal": False,
    "table; table; equal": False,
    "table; load 1; equal": True,
    "string ab; string ab; equal": True,
    "string ab; string ac; equal": False,
    "string ab; string abc; equal": False,
    "string abcd; string e; concat": b"abcde",
    f"string {'a' * 20}; load 1; concat": b"a" * 40,
    "string ab; number 2; byte": ord("b"),
    "string ab; number 0; byte": None,
    "string ab; number 3; byte": None,
    "table; nil; get": None,
    "number 1; number 2; drop": 1,
    "number 1; drop; locals 3; load 1": None,
    "number 1; number 2; locals 2": 1,
    "function f; number 9; number 2; call 2; return; f:; sub": 7,
}
ERRORS = {
    ZERO_DIVISOR: ["number 1; number 0; div", "number 1; number 0; mod"],
    WRONG_TYPE: [
        *("nil; number 1; add", "number 1; table; less", "string a; nil; concat", "nil; string a; concat"),
        *("nil; length", "nil; number 1; byte", "string a; nil; byte", "nil; nil; get", "table; call 0"),
        *("table; nil; nil; set", "nil; number 1; nil; set"),
    ],
    STACK_FULL: ["nil; jump 0", "function 0; call 0", "locals 256"],
    BAD_CODE: ["", "nil", "jump 9", "load 1", "store 0", "add", "call 1", [255], [Op.NUMBER], [Op.STRING | 5 << 8, 0]],
}


def test_instructions_and_their_errors(kernel):
    lua = Lua(kernel)
    for status, programs in ERRORS.items():
        for code in programs:
            assert (lua.run(code), lua["result"]) == (status, 0), code
    for code, expected in RESULTS.items():
        assert repr(lua.result(f"{code}; return")) == repr(expected), code


def test_random_code_stays_inside_its_memory(kernel):
    lua, rng, seen = Lua(kernel, 4), random.Random(4), set()
    names = [name for name in NEEDS if name not in ("JUMP", "UNLESS")]  # which could loop for ever
    for _ in range(60):
        code = "; ".join(f"{rng.choice(names)} {rng.randrange(3)}" for _ in range(6))
        seen.add(lua.run(f"table; number 3; string abc; number 2; number 1; {code}; return"))
    assert seen >= {OK, WRONG_TYPE}
    lua.live_slots()
    assert lua.result(GARBAGE, 2) == 36


OUTPUT = """\
fib(20) = 6765
168 primes below 1000, up to 997
180000 bytes of strings went through 64 sectors
no room for the primes below 1000000
fib(10) = 55
"""


@pytest.mark.skipif(not shutil.which("make"), reason="make is missing: install the Debian package make")
@pytest.mark.parametrize("target", ["x86_64", "i386", "aarch64", "armv7", "riscv64"], scope="module")
def test_the_c_program(target, tmp_path):
    variables = [f"TARGET={target}", f"OUT={tmp_path}", f"SPASM={Path(sys.executable).with_name('spasm')}"]
    make = ["env", "-u", "MAKEFLAGS", "make", "-s", *variables]
    result = subprocess.run(make, cwd=HERE, capture_output=True, text=True, timeout=120)
    if "Install the Debian packages" in result.stderr:
        pytest.skip(result.stderr)
    assert (result.returncode, result.stderr, result.stdout) == (0, "", OUTPUT)
