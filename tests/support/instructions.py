"""A few native instructions of each target, as text for `B.asm`, with what each means.

In the text, $d is an integer register that is written, and $a and $b are read. $x and $y are the same for float and
vector registers. $m is a word of memory, and $to is a block or a symbol.

A meaning is a function that gives the result, or says whether a jump is taken. Its parameters name what it reads: the
operands as unsigned numbers, `flags`, and `bits`, the width at which the instruction works.
"""

from typing import NamedTuple

from isas import ISAS


class Flags(NamedTuple):
    negative: bool
    zero: bool
    carry: bool
    overflow: bool


class Instruction(NamedTuple):
    """The roles are compute, spoil (which leaves junk in the flags), set (whose meaning gives the result and the
    flags), push, pop, address, jump, branch, indirect, call and return."""

    role: str
    text: str
    meaning: object = lambda: None
    sizes: tuple = ()  # of its integer operands, if it can work on less than a word
    float_size: int = 0

    @property
    def reads(self):
        return self.meaning.__code__.co_varnames[: self.meaning.__code__.co_argcount]


def signed(a, bits):
    return a - (a >> bits - 1 << bits)


def add(a, b, bits, carry=0):
    total = (a + b + carry) % (1 << bits)
    overflow = signed(total, bits) != signed(a, bits) + signed(b, bits) + carry
    return total, Flags(signed(total, bits) < 0, total == 0, total != a + b + carry, overflow)


def subtract(a, b, bits):
    """As ARM does it, where the carry means that nothing was borrowed."""
    return add(a, ~b % (1 << bits), bits, 1)


def subtract_with_borrow_flag(a, b, bits):
    total, flags = subtract(a, b, bits)
    return total, flags._replace(carry=not flags.carry)


def insert(x, a, at, bits):
    mask = (1 << bits) - 1 << at
    return x & ~mask | a << at & mask


CONDITIONS = {  # by x86's name and ARM's
    ("e", "eq"): lambda flags: flags.zero,
    ("ne", "ne"): lambda flags: not flags.zero,
    ("b", "hs"): lambda flags: flags.carry,
    ("ae", "lo"): lambda flags: not flags.carry,
    ("l", "lt"): lambda flags: flags.negative != flags.overflow,
    ("ge", "ge"): lambda flags: flags.negative == flags.overflow,
}


def conditional_move(holds):
    return lambda d, a, flags: a if holds(flags) else d


def conditional_select(holds):
    return lambda a, b, flags: a if holds(flags) else b


def transfers(jump, indirect, call, leave, address, push, pop):
    yield Instruction("jump", f"{jump} $to", lambda: True)
    yield Instruction("indirect", f"{indirect} $a", lambda a: True)
    yield Instruction("call", f"{call} $to")
    yield Instruction("return", leave)
    yield Instruction("address", f"{address} $d, $to", lambda to: to)
    yield Instruction("push", push, lambda a: a)
    yield Instruction("pop", pop)


def x86(isa):
    sizes = tuple(isa.letters)
    yield from transfers("jmp", "jmp", "call", "ret", "lea", "push $a", "pop $d")
    yield Instruction("compute", "mov $d, $a", lambda a: a, sizes)
    yield Instruction("compute", "not $d", lambda d: ~d, sizes)
    yield Instruction("compute", "lea $d, [$a + $b*4 + 25]", lambda a, b: a + 4 * b + 25)
    yield Instruction("compute", "mov $d, $m", lambda m: m)
    yield Instruction("compute", "mov $m, $a", lambda a: a)
    yield Instruction("spoil", "xor $d, $a", lambda d, a: d ^ a, sizes)
    yield Instruction("spoil", "imul $d, $a, 25", lambda a: a * 25, sizes[1:])
    yield Instruction("set", "cmp $a, $b", subtract_with_borrow_flag, sizes)
    yield Instruction("set", "sub $d, $a", lambda d, a, bits: subtract_with_borrow_flag(d, a, bits), sizes)
    yield Instruction("set", "add $d, $a", lambda d, a, bits: add(d, a, bits), sizes)
    yield Instruction("set", "adc $d, $a", lambda d, a, bits, flags: add(d, a, bits, flags.carry), sizes)
    yield Instruction("set", "adc $d, $m", lambda d, m, bits, flags: add(d, m, bits, flags.carry))
    for (name, _), holds in CONDITIONS.items():
        yield Instruction("branch", f"j{name} $to", holds)
        yield Instruction("compute", f"set{name} $d", holds, (1,))
        yield Instruction("compute", f"cmov{name} $d, $a", conditional_move(holds), sizes[1:])
    yield Instruction("compute", "pxor $x, $y", lambda x, y: x ^ y, float_size=16)
    yield Instruction("compute", "movd $d, $y", lambda y: y, (4,), 16)
    yield Instruction("compute", "movd $x, $a", lambda a: a, (4,), 4)
    yield Instruction("compute", "pinsrw $x, $a, 5", lambda x, a: insert(x, a, 80, 16), (4,), 16)


def arm(sizes):
    """What AArch64 and 32-bit ARM spell alike."""
    yield Instruction("compute", "mov $d, $a", lambda a: a, sizes)
    yield Instruction("compute", "add $d, $a, #25", lambda a: a + 25, sizes)
    yield Instruction("compute", "eor $d, $a, $b", lambda a, b: a ^ b, sizes)
    yield Instruction("compute", "sub $d, $a, $b, lsl #3", lambda a, b: a - 8 * b, sizes)
    yield Instruction("compute", "ldr $d, $m", lambda m: m)
    yield Instruction("compute", "str $a, $m", lambda a: a)
    yield Instruction("compute", "adc $d, $a, $b", lambda a, b, flags: a + b + flags.carry, sizes)
    yield Instruction("set", "cmp $a, $b", subtract, sizes)
    yield Instruction("set", "subs $d, $a, $b", subtract, sizes)
    yield Instruction("set", "adds $d, $a, $b", lambda a, b, bits: add(a, b, bits), sizes)
    yield Instruction("set", "adcs $d, $a, $b", lambda a, b, bits, flags: add(a, b, bits, flags.carry), sizes)


def aarch64(isa):
    sizes = tuple(isa.letters)
    yield from arm(sizes)
    yield from transfers("b", "br", "bl", "ret", "adr", "str $a, [sp, #-16]!", "ldr $d, [sp], #16")
    yield Instruction("compute", "bfi $d, $a, #8, #12", lambda d, a: insert(d, a, 8, 12), sizes)
    yield Instruction("branch", "cbnz $a, $to", lambda a: a != 0, sizes)
    yield Instruction("branch", "tbz $a, #1, $to", lambda a: not a & 2, sizes)
    for (_, name), holds in CONDITIONS.items():
        yield Instruction("branch", f"b.{name} $to", holds)
        yield Instruction("compute", f"cset $d, {name}", holds, sizes)
        yield Instruction("compute", f"csel $d, $a, $b, {name}", conditional_select(holds), sizes)
    yield Instruction("compute", "mov ${x:v}.s[2], $a", lambda x, a: insert(x, a, 64, 32), (4,), 16)
    yield Instruction("compute", "add ${x:d}, ${y:d}, ${y:d}", lambda y: 2 * y % 2**64, float_size=16)
    yield Instruction("compute", "fmov $x, $a", lambda a: a, (8,), 8)
    yield Instruction("compute", "fmov $d, $y", lambda y: y, (4,), 4)


def arm32(isa):
    thumb = isa.name == "armv7m"
    yield from arm(())
    yield from transfers("b", "bx", "bl", "bx lr", "adr", "push {$a}", "pop {$d}")
    yield Instruction("compute", "movt $d, #25", lambda d: insert(d, 25, 16, 16))
    for (_, name), holds in CONDITIONS.items():
        yield Instruction("branch", f"b{name} $to", holds)
        yield Instruction("compute", f"it {name}\n" * thumb + f"mov{name} $d, $a", conditional_move(holds))
    yield Instruction("compute", "vmov $x, $a", lambda a: a, float_size=4)
    yield Instruction("compute", "vmov $x, $a, $b", lambda a, b: a | b << 32, float_size=8)
    yield Instruction("compute", "vmov ${x:hi}, $a", lambda x, a: insert(x, a, 32, 32), float_size=8)
    yield Instruction("compute", "vmov $d, ${y:hi}", lambda y: y >> 32, float_size=8)
    if not thumb:
        yield Instruction("compute", "veor $x, $x, $y", lambda x, y: x ^ y, float_size=16)
        yield Instruction("compute", "vmov ${x:hi}, $a, $b", lambda x, a, b: insert(x, a | b << 32, 64, 64), (), 16)


def riscv(isa):
    letter = "d" if isa.word.size == 8 else "w"
    push, pop = f"addi sp, sp, -16\ns{letter} $a, 0(sp)", f"l{letter} $d, 0(sp)\naddi sp, sp, 16"
    yield from transfers("j", "jr", "call", "ret", "lla", push, pop)
    yield Instruction("compute", "mv $d, $a", lambda a: a)
    yield Instruction("compute", "addi $d, $a, 25", lambda a: a + 25)
    yield Instruction("compute", "sub $d, $a, $b", lambda a, b: a - b)
    yield Instruction("compute", "sltu $d, $a, $b", lambda a, b: a < b)
    yield Instruction("compute", f"l{letter} $d, $m", lambda m: m)
    yield Instruction("compute", f"s{letter} $a, $m", lambda a: a)
    yield Instruction("branch", "bnez $a, $to", lambda a: a != 0)
    yield Instruction("branch", "bltu $a, $b, $to", lambda a, b: a < b)
    yield Instruction("branch", "bge $a, $b, $to", lambda a, b, bits: signed(a, bits) >= signed(b, bits))
    yield Instruction("compute", "fmv.w.x $x, $a", lambda a: a, float_size=4)
    yield Instruction("compute", "fmv.x.w $d, $y", lambda y: signed(y, 32), float_size=4)
    yield Instruction("compute", "fsgnjx.d $x, $x, $y", lambda x, y: x ^ y >> 63 << 63, float_size=8)


FAMILIES = {"x86_64": x86, "i386": x86, "aarch64": aarch64, "armv7": arm32, "armv7m": arm32}
INSTRUCTIONS = {name: {each.text: each for each in FAMILIES.get(name, riscv)(isa)} for name, isa in ISAS.items()}
