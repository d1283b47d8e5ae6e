"""Drives a target's selector over its operations, types, kinds of operand and edge values, and keeps what it writes."""

import random
from itertools import product

import spasm
from spasm import array, bits, f32, f64, i8, i16, i32, i64, isize, ptr, sig, struct, u8, u16, u32, u64, usize, vec, void

# The first of each gets the whole sweep, and the others a part of it.
CPUS = {
    "x86_64": ["x86-64", "x86-64-v4"],
    "i386": ["i686", "x86-64-v4"],
    "aarch64": ["armv8-a", "armv8.1-a"],
    "armv7": ["armv7ve+simd", "armv7ve"],
    "armv7m": ["armv7e-m+fp.dp", "armv7e-m+fp", "armv7-m"],
    "riscv64": ["rv64gcv", "rv64gc_zba_zbb_zbs_zicond", "rv64g"],
    "riscv32": ["rv32gcv", "rv32gc_zba_zbb_zbs_zicond", "rv32g"],
}
INTEGERS = {i8: 8, u8: 8, i16: 16, u16: 16, i32: 32, u32: 32, i64: 64, u64: 64}
SIGNED, WORDS, FLOATS = (i8, i16, i32, i64), (i32, u32, i64, u64), (f32, f64)
BINARY = ["add", "sub", "mul", "div", "rem", "min", "max", "and_", "or_", "xor", "shl", "shr", "rol", "ror", "mulhi"]
UNARY = ["mv", "neg", "not_", "abs", "clz", "ctz", "popcnt", "bswap"]
TESTS = ["eq", "ne", "lt", "le", "gt", "ge"]
# Around the end of each field that an instruction has, and the patterns that ARM can repeat or rotate.
POWERS = (0, 3, 5, 7, 8, 10, 11, 12, 15, 16, 20, 24, 31, 32, 63)
EDGES = {sign * ((1 << power) + step) for power in POWERS for step in (-1, 0, 1) for sign in (1, -1)}
EDGES |= {3, 5, 10, 25, 0x3FC, 0xFFF000, 0xFF00FF, 0xAB00AB00, 0x55555555, 0xF000000F, 0x12345678, 0x123456789ABCDEF}
EDGES = sorted(EDGES)
OFFSETS = [n for n in EDGES if abs(n) < 1 << 33] + [62, 124, 248, 252, 504, 1020, -1020, 8190, 16380, 32760]
FRAMES = [8, 120, 500, 1016, 2032, 2048, 4080, 4096, 8192, 40_000, 70_000, 1 << 24, (1 << 30) + 4104]
REALS = [0.0, -0.0, 0.125, 0.2421875, 1.0, -1.5, 10.0, 12.5, 31.0, 32.0, 0.1, 1e30]
ROW = struct("row", a=u8, b=u8, c=u8)


def fitted(value, kind):
    width = INTEGERS[kind]
    value %= 1 << width
    return value - (value >> width - 1 << width) if kind in SIGNED else value


class Body:
    """The inside of one function. Values come from memory and go back to it, so that none is dropped."""

    def __init__(self, B, rng, p, i):
        self.B, self.rng, self.p, self.i = B, rng, p, i

    def new(self, kind):
        return self.B.var(kind, self.B.at(kind, self.p))

    def keep(self, kind, value):
        self.B.mv(self.B.at(kind, self.p), value)

    def literal(self, kind):
        return self.rng.choice(REALS) if kind in FLOATS else fitted(self.rng.choice(EDGES), kind)

    def places(self, kind):
        """What makes each form of address."""
        B, pick, i = self.B, self.rng.choice, self.i
        return [
            lambda: B.at(kind, self.p, pick(OFFSETS) % (1 << 31) - pick([0, 1 << 31])),
            lambda: B.at(kind, self.p, pick([0, 8, -8])),
            lambda: B.var(ptr(kind), self.p)[i],
            lambda: B.var(ptr(kind), self.p)[pick([1, 2, 3, 5, 12, -1]) * i + pick([0, 1, -1, 40, 300, 5000])],
            lambda: B.var(ptr(kind), self.p)[self.new(pick([i32, u32]))],
            lambda: B.local(array(kind, 40))[pick([0, 39, i])],
            lambda: B.at(kind, B.addr(pick(["near", "far"])), pick([0, 8, 40_000, 1 << 30])),
            lambda: B.at(kind, pick([0, 0x1000, 0x7FFFFFF8, 0xE000E000])),
        ]

    def operand(self, kind, how):
        if how == "m":
            return self.rng.choice(self.places(kind))()
        return self.literal(kind) if how == "l" else self.new(kind)

    def do(self, op, kind, *sources, d=None):
        d = self.new(kind) if d is None else d
        getattr(self.B, op)(d, *sources)
        self.keep(kind, d)


def operations(t, op, kind):
    """Each shape: the destination and the sources are registers, memory or literals."""
    in_pairs = INTEGERS.get(kind, 0) > t.B.target.bits  # these take the same instructions as words, and far more
    for d, *sources in ["rr", "rl"] if in_pairs else ["rr", "rm", "rl", "mr", "ml", "rrr", "rrl", "rlr", "rrm"]:
        if op in BINARY or (len(sources) == 1 and (op == "mv" or sources != ["l"])):
            operands = [t.operand(kind, how) for how in sources]
            if op in ("shl", "shr", "rol", "ror") and sources[-1] == "l":
                operands[-1] = t.rng.choice([0, 1, 10, 31, 32, 63]) % INTEGERS[kind]
            elif op in ("div", "rem") and sources[-1] == "l":
                operands[-1] = operands[-1] or 7
            t.do(op, kind, *operands, d=t.operand(kind, d))
    if op in BINARY:
        d = t.new(kind)
        t.do(op, kind, t.new(kind), d, d=d)


def literals(t, op, kind):
    a = t.new(kind)
    for value in sorted({fitted(value, kind) for value in EDGES}):
        t.do(op, kind, *([value] if op == "mv" else [a, value]), d=t.B.var(kind))
    for value in (0, 1, 2, 3, 5, 7, 9, 15, 17, 31, 45, 127, 255, 256, 4095):
        t.do(op, kind, value, d=a)


def shifts(t, kind):
    a = t.new(kind)
    for op, count in product(["shl", "shr", "ror"], [0, 1, 9, 16, 31, 32, 33, 63]):
        t.do(op, kind, a, count % INTEGERS[kind], d=t.B.var(kind))


def offsets(t, kind):
    for offset in OFFSETS:
        if abs(offset) < 1 << t.B.target.bits - 1:
            place = t.B.at(kind, t.p, offset)
            t.B.mv(place, t.B.var(kind, place))


def addresses(t, kind):
    for place in t.places(kind):
        t.B.mv(place(), t.B.var(kind, place()))
        t.keep(usize, t.B.addr(place()))
        if kind in INTEGERS:
            t.keep(i64, place())
            t.B.mv(place(), t.literal(kind))


def conditions(t, kind):
    B = t.B
    for name, b in product(TESTS, ["r", "l", "m", 0]):
        a, other = t.new(kind), b and t.operand(kind, b)
        with B.if_(getattr(a, f"__{name}__")(other)):
            B.pause()
        t.do(name, u32, a, other)
        chosen = t.rng.choice([*WORDS, *(FLOATS if kind in FLOATS else ())][: 5 if kind is f32 else None])
        values = [t.rng.choice([0, t.literal(chosen), t.new(chosen), t.new(chosen)]) for _ in "ab"]
        t.do("select", chosen, ~getattr(a, f"__{name}__")(other), *values)


def conversions(t, kind, other):
    t.do("mv", kind, t.new(other))
    t.do("mv", other, t.new(kind))
    if (kind, other) in ((f32, u32), (f64, u64)):
        t.do("bitcast", kind, t.new(other))
        t.do("bitcast", other, t.new(kind))


def reals(t, kind):
    for value in REALS + [n / 16 * 2.0**power for n in (16, 17, 31) for power in range(-3, 5)]:
        t.do("mv", kind, value)
    for op in ("add", "sub", "mul", "div", "min", "max"):
        operations(t, op, kind)
    for op in ("neg", "abs", "sqrt"):
        t.do(op, kind, t.new(kind))
    total, a, b = t.new(kind), t.new(kind), t.new(kind)
    t.do("add", kind, t.B.mul(t.B.var(kind), a, b), d=total)


def fusions(t, kind):
    B, width = t.B, INTEGERS[kind]
    a, b = t.new(kind), t.new(kind)
    firsts = [("shl", 1), ("shl", width - 1), ("shr", 10), ("ror", 12), ("mul", b), ("not_",), ("and_", 16)]
    firsts += [("add", 1), ("sub", b), ("and_", b), ("and_", 1 << width - 2), ("xor", b)]
    for op, *rest in firsts:
        for second in ("add", "sub", "and_", "or_", "xor"):
            t.do(second, kind, b, getattr(B, op)(B.var(kind), a, *rest), d=B.var(kind))
        for against in (0, b):
            with B.if_(getattr(B, op)(B.var(kind), a, *rest) != against):
                B.pause()
        with B.if_(getattr(B, op)(a, *rest) == 0):
            B.pause()
    for mask in (1, 255, 0xFFF, 0xFFFF):
        t.do("and_", kind, B.shr(B.var(kind), a, 11), mask, d=B.var(kind))
    for narrow in (i32, u32):
        t.do("add", kind, B.mul(B.var(kind), t.new(narrow), t.new(narrow)), d=a)


def steps(t, kind):
    B, p = t.B, t.B.var(ptr(kind), t.p)
    for step in (B.sizeof(kind), -B.sizeof(kind), 255, -255, 256):
        value = B.var(kind, p[0])
        B.add(p, step)
        B.mv(p[0], value)
        B.add(p, step)
    with B.for_(i := B.var(usize), 0, t.i):
        B.mv(p[i], value)


def carries(t, kind):
    carry = t.new(kind)
    for op, a, b in product(["addc", "subb"], "rl", "rl"):
        t.do(op, kind, t.operand(kind, a), t.operand(kind, b), carry)
        d = t.new(kind)
        getattr(t.B, op)(d, d, t.new(kind), carry)
        t.do(op, kind, 0, d, carry, d=d)
    t.do("add", u64, -1)
    t.do("sub", u64, -200)
    t.keep(kind, carry)


def atomics(t, kind):
    place = t.B.at(kind, t.p)
    t.do("load_acquire", kind, place)
    t.B.store_release(place, t.new(kind))
    t.do("xchg", kind, place, t.new(kind))
    t.do("fetch_add", kind, place, 10)
    t.do("cas", kind, place, t.new(kind), t.new(kind))
    t.B.fence()


def fields(t, kind):
    width = INTEGERS[kind]
    record = struct(f"fields_{kind}", a=bits(kind, 1), b=bits(kind, width - 4), c=bits(kind, 3))
    p = t.B.var(ptr(record), t.p)
    for name in "abc":
        t.keep(kind, p[name])
        t.B.mv(p[name], t.new(kind))


def crowded(t, kind, frame=0):
    """More values than registers, so that the high registers and the spill slots are used."""
    if frame:
        t.B.mv(t.B.local(array(u8, frame))[frame - 1], 1)
    values = [t.new(kind) for _ in range(34)]
    ops = ["add", "mul", "sub", "min", "div"] if kind in FLOATS else BINARY + UNARY if kind in INTEGERS else ["mv"]
    for n, value in enumerate(values):
        getattr(t.B, ops[n % len(ops)])(value, values[n - 7])
    t.B.call("callee")
    for value in values:
        t.keep(kind, value)


def frames(t, size, kinds):
    ends = [t.B.local(array(kind, 2)) for kind in kinds]
    big = t.B.local(array(u8, size))
    for kind, end in zip(kinds, ends, strict=True):
        for place in (end[1], t.B.at(kind, t.B.addr(big), size - 8)):
            t.B.mv(place, t.B.var(kind, place))
    t.B.mv(big[size - 1], big[size // 2])
    t.keep(usize, t.B.addr(big[size - 1]))


def vectors(t, kind):
    t.do("mv", kind, 0)
    t.do("mv", kind, t.new(kind))
    for place in t.places(kind):
        t.B.mv(place(), t.B.var(kind, place()))
    value = t.new(kind)
    t.B.call("callee")
    copy = t.B.var(kind, value)
    t.B.mv(value, t.B.at(kind, t.p))
    t.keep(kind, copy)
    t.keep(kind, value)


def amid_vectors(t, kind, real):
    """On x86 one wide vector gives every float instruction its AVX form."""
    t.keep(kind, t.new(kind))
    reals(t, real)
    conditions(t, real)
    for other in (*WORDS, *FLOATS):
        conversions(t, real, other)


def named(t, name, other):
    """A register that the script names, in every place where an operation can have one."""
    B, a, b = t.B, getattr(t.B, name), getattr(t.B, other)
    for op in ["mv", *t.rng.sample(BINARY, 3)]:
        getattr(B, op)(a, b)
        getattr(B, op)(b, a)
        getattr(B, op)(a, t.rng.choice([1, 10, 100]))
    getattr(B, t.rng.choice(UNARY))(a, a)
    with B.if_(a < b):
        t.keep(t.rng.choice([u8, u16, u32]), a)
    B.mv(a, B.at(u8, t.p))
    t.keep(i32, a)


def named_float(t, name, kind):
    register = getattr(t.B, name)
    t.B.mv(register, t.new(kind))
    t.do("mv", kind, register)
    t.B.mv(register, t.B.at(kind, t.p))
    t.keep(kind, register)


def placed(t, name, kind):
    """A variable in a register that the script chose."""
    value = t.B.var(kind, t.new(kind), reg=name)
    t.do("add", kind, value)
    t.do("add", kind, t.new(kind), d=value)


def stack_pointer(t, op, shape):
    sp, a = t.B.SP, t.new(isize)
    operands = [{"s": sp, "r": a, "l": 16, "w": 0x12340}[how] for how in shape]
    getattr(t.B, op)(*operands)
    t.B.mv(t.B.at(isize, sp, 16), a)
    t.keep(u16, t.B.at(u16, sp, 0x12340))
    t.keep(isize, sp)


def indexed_stack(t, kind):
    t.do("add", isize, t.B.SP, t.B.shl(t.B.var(isize), t.i, 2))
    t.keep(kind, t.B.at(array(kind, 0), t.B.SP)[t.i])
    t.keep(kind, t.B.at(array(array(kind, 3), 0), t.B.SP)[t.i][1])


def control(t, length):
    B = t.B
    with B.loop(), B.switch(t.new(u32)):
        for case in range(6):
            with B.case(case):
                B.break_(t.i == case)
                B.ret(when=t.i < 0)
        with B.default():
            with B.if_(t.new(u32) != 0):
                B.raw(bytes(length))
            B.call(t.new(ptr(sig(void))))
    with B.if_(t.i == 1):
        B.tail("callee")
    with B.if_(t.i == 2):
        B.tail(t.new(ptr(sig(void))))
    with B.if_(t.i == 3):
        B.tail("local")
    B.trap()


def calls(t, kind):
    """Arguments in registers and on the stack, and a result, as the caller sees them."""
    callee = t.B.extern("many", sig(kind, **{f"a{n}": kind for n in range(10)}), hidden=True)
    t.keep(kind, t.B.call(callee, *[t.B.at(kind, t.p)] * 10))


def cases(target):
    """Each is a function, and what it takes after the body."""
    rng, scalars = random.Random(target), [*INTEGERS, *FLOATS]
    words = WORDS if spasm.require(target).target.bits == 64 else WORDS[:2]
    vecs = [vec(u8, size) for size in (4, 8, 16, 32, 64, 128)] + [vec(spasm.bool_, n) for n in (8, 16, 32, 64)]
    yield from ((operations, op, kind) for op in BINARY + UNARY for kind in (i32, u64))
    yield from ((operations, op, kind) for op in BINARY + UNARY for kind in rng.sample([i8, u8, i16, u16], 1))
    yield from product([operations], ["div", "rem", "min", "max", "shr", "mulhi"], words[1:3])
    yield from product([literals], ["mv", "add", "sub", "mul", "and_", "or_", "xor", "lt"], words[::2])
    yield from product([shifts, carries], WORDS)
    yield from product([fusions], words[1:])
    yield from product([offsets, addresses, steps], [i8, u8, i16, u16, i32, u64, *FLOATS])
    yield from product([conditions, crowded], [u32, i64, *FLOATS])
    yield from product([conditions], [i32, u64])
    yield from product([conversions], FLOATS, scalars)
    yield from product([conversions], [i32, u64], INTEGERS)
    yield from product([reals], FLOATS)
    yield from product([atomics, fields], INTEGERS)
    yield from product([vectors, crowded], vecs)
    yield from product([crowded], [u32, f64, vec(u8, 16)], [70_000])
    yield from product([frames], FRAMES, [[u8, i16, u32, u64], FLOATS])
    yield from product([calls], [u8, u64, *FLOATS, ROW, struct("block", words=array(u32, 40))])
    yield from product([control], [4, 200, 3000, 5000, 40_000])
    yield from product([stack_pointer], ["mv", "add", "sub", "and_"], ["sr", "rs", "sl", "sw"])
    yield from product([stack_pointer], ["add", "sub", "mul", "lt"], ["rsr", "rrs", "rsl", "srl"])
    yield from product([indexed_stack], [u8, u32])
    if target in ("x86_64", "i386"):
        yield from product([amid_vectors], [vec(u8, 32)], FLOATS)
    views = spasm.require(target, cpu=CPUS[target][0])._target.registers
    integers = [name for name, view in views.items() if view.register.bank == "int"]
    yield from ((named, name, rng.choice(integers)) for name in integers)
    if target == "x86_64":  # no instruction can name both
        yield from product([named], ["AH"], ["SIL", "R8B", "R9"])
    for name in rng.sample(others := [name for name in views if name not in integers], min(len(others), 10)):
        size = views[name].size
        yield from product([placed], [name], FLOATS)
        yield from product([named_float], [name], [*FLOATS, u32, vec(u8, size), vec(spasm.bool_, 8 * size)])


def whole_functions(B):
    """What only a function's own options and signature bring about."""
    with B.fn("gives_a_struct", sig(big := struct("big", words=array(u32, 9)), p=ptr(big))) as (p,):
        B.ret(p[0])
    with B.fn("bare", sig(u32), naked=True):
        B.ret(B.at(u32, B.addr("near")))
    register = next(name for name in ("AX", "X0", "R0", "A0") if name in B._target.registers)
    with B.fn("keeps_all", regs=register):
        B.call("callee")
    with B.fn("jumps", regs=register):
        B.tail("keeps_all", getattr(B, register))


def real_result(B):
    with B.fn("f", sig(f32, x=f32)) as (x,):
        B.ret(x)


def by_feature(case, *arguments):
    """Whether a CPU's features may bear on a case."""
    if case is operations:
        return arguments[1] in (i32, u64) and arguments[0] not in ("add", "sub", "mul", "div", "rem", "or_", "mulhi")
    return case in (conversions, atomics) or (case, arguments[0]) in ((conditions, u32), (addresses, i32), (reals, f32))


def scripts(target, cpu):
    for number, (case, *arguments) in enumerate(cases(target)):
        if cpu != CPUS[target][0] and not by_feature(case, *arguments):
            continue

        def script(B, case=case, arguments=arguments, number=number):
            with B.fn("f", sig(void, p=ptr(u8), i=isize)) as (p, i):
                case(Body(B, random.Random(f"{cpu} {number}"), p, i), *arguments)

        yield f"{case.__name__}{tuple(arguments)}", script
    yield from ((script.__name__, script) for script in (whole_functions, real_result))


def sweep(target):
    """For each script on each CPU: the CPU, the script's name, and its object or the error that refused it."""
    for cpu in CPUS[target]:
        for number, (name, script) in enumerate(scripts(target, cpu)):
            B = spasm.require(target, cpu=cpu)
            B.data("near", array(u64, 8), export=False)
            B.extern("far", u64)
            B.extern("callee", sig(void))
            B.extern("local", sig(void), hidden=True)
            try:
                script(B)
                pads = number % 2 == 0 and B._target.landing_pads is not None
                yield cpu, name, B.finish(frame_pointers=number % 5 == 0, landing_pads=pads)
            except spasm.Error as error:
                yield cpu, name, error
