"""Random texts of A32 instructions, sound and damaged. Thumb's tests use them for the FPU and the coprocessors."""

import re

from spasm_arm.a32.encoding.parse import lane_bits


def operand(rng, kind, name, bits):
    """A random operand of a kind. It may break a rule that spans operands."""
    pick, n = rng.choice, rng.randrange

    def r():
        return f"r{n(15)}"

    def edge(low, high):
        return pick([low, high, rng.randint(low, high), rng.randint(low, high)])

    def shift():
        return pick([f"lsl #{edge(1, 31)}", f"ror #{edge(1, 31)}", f"lsr #{edge(1, 32)}", f"asr #{edge(1, 32)}", "rrx"])

    def step(reach):
        return pick([f"#{edge(-reach, reach)}", pick("+- ") + r() + f", {shift()}" * (reach > 255 and n(2))])

    def indexed(offset):
        return pick(["[{}, {}]", "[{}, {}]!", "[{}], {}", "[{}]"]).format(r(), offset)

    def run_of(letter, count, stride=1, lane=""):
        first = n(32 - (count - 1) * stride)
        return "{" + ", ".join(f"{letter}{first + k * stride}{lane}" for k in range(count)) + "}"

    def rows(lane=""):
        return run_of("d", int(name[-1]) * (pick([1, 2]) if name[-1] < "3" else 1), pick([1, 2]), lane)

    def some(among):
        return "{" + ", ".join(f"r{k}" for k in sorted(rng.sample(range(among), n(1, 9)))) + "}"

    if ".." in kind:
        return f"#{edge(*map(int, kind.split('..')))}"
    makers = {
        "r": r,
        "a": lambda: f"r{n(16)}",
        "s": lambda: f"s{n(32)}",
        "d": lambda: f"d{n(32)}",
        "q": lambda: f"q{n(16)}",
        "x": lambda: f"d{n(32)}[{n(64 // bits)}]",
        "scalar": lambda: f"d{n(bits // 2)}[{n(64 // bits)}]",
        "base": lambda: r() + pick(["", "!"]),
        "stack": lambda: pick(["sp", "sp!"]),
        "shifted": lambda: pick([r(), f"{r()}, {shift()}"]),
        "by": lambda: f"{pick(['lsl', 'lsr', 'asr', 'ror'])} {r()}",
        "lsl": lambda: f"lsl #{edge(1, 31)}",
        "asr": lambda: f"asr #{edge(1, 32)}",
        "bytes": lambda: f"ror #{pick([8, 16, 24])}",
        "const": lambda: f"#{(n(256) * 0x100000001 >> 2 * n(16)) % 2**32:#x}",
        "rotated": lambda: f"#{n(256)}, #{2 * n(16)}",
        "float": lambda: f"#{pick([1, -1]) * n(16, 32) / 2 ** n(8)}",
        "lanes": lambda: (
            f"#{sum(pick([0, 255]) << 8 * k for k in range(8)) if bits == 64 else n(256) << 8 * n(bits // 8)}"
        ),
        "left": lambda: f"#{edge(0, bits - 1)}",
        "right": lambda: f"#{edge(1, bits)}",
        "half": lambda: f"#{edge(1, bits // 2)}",
        "inner": lambda: f"#{edge(1, bits - 1)}",
        "whole": lambda: f"#{bits}",
        "to": lambda: f".{4 * edge(2 - 2**23, 2**23 + 1):+}",
        "[r]": lambda: f"[{r()}]",
        "[12]": lambda: indexed(step(4095)),
        "[8]": lambda: indexed(step(255)),
        "[12t]": lambda: f"[{r()}], {step(4095)}",
        "[8t]": lambda: f"[{r()}], {step(255)}",
        "[p]": lambda: f"[{r()}, {step(4095)}]",
        "[v]": lambda: f"[{r()}, #{4 * edge(-255, 255)}]",
        "[c]": lambda: pick([indexed(f"#{4 * edge(-255, 255)}"), f"[{r()}], {{{n(256)}}}"]),
        "[n]": lambda: f"[{r()}{pick(['', f':{16 << n(5)}'])}]{pick(['', '!', f', r{n(13)}'])}",
        "rlist": lambda: some(16),
        "rlist^": lambda: some(16) + "^",
        "slist": lambda: run_of("s", edge(1, 32)),
        "dlist": lambda: run_of("d", edge(1, 16)),
        "table": lambda: run_of("d", n(1, 5)),
        "rows": rows,
        "xlist": lambda: rows(f"[{n(64 // bits)}]"),
        "every": lambda: rows("[]"),
        "p": lambda: f"p{pick([*range(9), 12, 13, 14, 15])}",
        "c": lambda: f"c{n(16)}",
        "psr": lambda: pick(["apsr", "cpsr", "spsr"]),
        "fields": lambda: pick(["cpsr_", "spsr_"]) + "".join(rng.sample("fsxc", n(1, 5))),
        "banked": lambda: pick(["r8_usr", "r12_fiq", "sp_usr", "lr_irq", "sp_svc", "spsr_abt", "lr_mon", "elr_hyp"]),
        "control": lambda: pick(["fpscr", "fpexc", "fpsid", "fpinst", "fpinst2"]),
        "feature": lambda: f"mvfr{n(3)}",
        "barrier": lambda: pick(["sy", "st", "ld", "ish", "ishst", "ishld", "nsh", "nshst", "osh", "oshst"]),
        "aif": lambda: "".join(rng.sample("aif", n(1, 4))),
        "apsr_nzcv": lambda: "APSR_nzcv",
    }
    return makers[kind]() if kind in makers else kind


def instance(rng, name, form):
    """A random instruction of one form."""
    operands = [operand(rng, kind, name, lane_bits(form.types)) for kind in form.kinds]
    if re.fullmatch(r"(ld|st)(r|.ex)d", name):
        first = 2 * rng.randrange(6)
        operands[-3:-1] = f"r{first}", f"r{first + 1}"
    if name == "vcvt" and form.marks[0] == "+":
        operands[1] = operands[0]
    if name == "vmov" and len(operands) == 4:
        first, at = rng.randrange(31), form.kinds.index("s")
        operands[at : at + 2] = f"s{first}", f"s{first + 1}"
    condition = rng.choice(["eq", "ne", "cs", "lo", "mi", "vs", "hi", "ge", "le"])
    if not form.conditional or rng.random() < 0.75 or (name == "vmov" and form.types[:1] in ("s", "u")):
        condition = ""  # GNU as takes the last of these for an instruction of MVE, which has no condition
    if name == "mrc2":
        operands[2] = operands[2].replace("APSR_nzcv", "r15")  # the only way that GNU as takes it
    return f"{name}{condition}{'.' * bool(form.types)}{form.types} {', '.join(operands)}".strip()


def mutate(rng, text, others):
    """The text with one token replaced, perhaps by a word of `others`."""
    pieces = re.findall(r"\w+|.", text)
    at = rng.randrange(len(pieces))
    odd = re.findall(r"\S*", "0 1 8 31 32 64 255 256 -1 4096 4294967296 0.5 pc sp lr d31 q15 s31 ! ^ - , # [ ] { } : .")
    pieces[at] = rng.choice([rng.choice(odd), pieces[at] + rng.choice(odd), rng.choice(re.findall(r"\w+", others))])
    return "".join(pieces)
