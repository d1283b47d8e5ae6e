"""Gives SPASM damaged native code, and dies of anything but a `spasm.Error`. It prints what was encoded, as JSON.

python tests/support/fuzz_native.py TARGET SEED COUNT
"""

import faulthandler
import json
import random
import re
import sys

import spasm
from mutations import MARKS, mutated
from spasm import array, bool_, f32, f64, ptr, sig, u8, u32, u64, usize, vec, void
from spasm.plugins import find_target

X86 = """add eax, 127|mov byte ptr [eax + ecx*4 + 8], 1|shl ax, cl|lock xadd dword ptr fs:[ebx], ecx|rep movsb
xchg eax, ecx|bts dword ptr [eax], 15|test eax, [ebx]|imul eax, ebx, 300|sub ah, bl|push 128|nop eax|jne eax|call eax
vaddps zmm0{k1}{z}, zmm1, dword ptr [eax]{1to16}|vpgatherdd xmm0, [eax + xmm1*2], xmm2|lea eax, [ebx - 4]"""
A64 = """add x0, x1, #4095|ldr w0, [x1, x2, lsl #2]|stp x0, x1, [sp, #-16]!|and w0, w1, #0xff|movk x0, #1, lsl #16
ld2 {v0.4s, v1.4s}, [x1]|mla v0.8h, v1.8h, v2.h[3]|fmov d0, #2.0|casp x0, x1, x2, x3, [x4]|mrs x0, tpidr_el0
eor x3, x1, x1|ubfx x0, x1, #3, #8|csel x0, x1, x2, lt|tbz x1, #3, x2|bl x1|adrp x1, x2|dmb ish"""
ARM = """add r0, r1, #255|mov r0, r1, lsl #2|ldr r0, [r1, #-4]!|ldrd r0, r1, [r2, #8]|push {r4-r7, lr}|neg r0, r1
vmov.f32 s0, #2.0|vldr s0, [r0, #8]|umull r0, r1, r2, r3|eor r3, r1, r1|bl r1|adr r1, r2|ubfx r0, r1, #3, #8|"""
RISCV = """addi a0, a1, -2048|lw a0, 8(sp)|li a0, 0x12345678|slli a0, a1, 31|amoadd.w.aq a0, a1, (a2)|xor a3, a1, a1
fcvt.w.d a0, fa0, rtz|vsetvli a0, a1, e8, m2, ta, ma|vadd.vi v1, v2, 15, v0.t|vlseg2e8.v {v1, v2}, (a0)
csrrw a0, satp, a1|lla a0, a1|call a0|beq a0, a1, a2|c.lw a0, 4(a1)|fence rw, w"""
SEEDS = {
    "x86_64": X86 + "|mov rax, 0x80000000|xchg rax, r8",
    "i386": X86,
    "aarch64": A64,
    "armv7": ARM + "vld1.32 {d0, d1}, [r0:128]!|vmla.f32 q0, q1, d4[1]|addeq r0, r1, r2, lsr r3",
    "armv7m": ARM + "cbz r1, r2|mrs r0, primask|adds.n r0, #1",
    "riscv64": RISCV,
    "riscv32": RISCV,
}
SETTINGS = [
    "x86-64-v3+nofp",
    "armv8.2-a+crc+nofp",
    "armv7e-m+fp.dp",
    "rv64gc_zba_zbb",
    "rv32i" + "z" * 60,
    "lp64d",
    "hard",
]
OPERAND = re.compile(r"\[[^\]]*\]|-?\w*\(\w+\)|#?-?\b\d\w*|\b(?:[a-z]{1,3}\d+(?:\.\d+[bhsd])?|[er]?[a-d]x|[a-d]l)\b")
ENDLESS = []
ENDLESS.append(ENDLESS)
ODD = [
    None,
    {},
    u32,
    "",
    [],
    ENDLESS,
    1j,
    10**5000,
    -1,
    1 << 64,
    True,
    1.5,
    float("nan"),
    b"x",
    "{v1[n]}",
    "f",
    "\ud800",
]


def operand(rng, B, p, block, like=""):
    """Mostly one of the kind that `like` is in an instruction's text."""
    choices = [
        lambda: B.var(rng.choice([u32, u32, usize, usize, u8, u64]), 1),
        lambda: p,
        lambda: B.var(rng.choice([f32, f64, vec(u32, 4), vec(u8, 8), vec(u32, 16), vec(bool_, 16)]), 0),
        lambda: rng.choice([p[0], p[1 << 20], B.local(array(u8, 5000))[4999], B.at(u32, 4096)]),
        lambda: rng.choice([0, 1, 8, 4096]),
        lambda: rng.choice([block, block.end, B.addr("f"), B.addr(p[1])]),
        lambda: getattr(B, rng.choice([*find_target(B.target.name).registers])),
        lambda: rng.choice([*ODD, [p, B.var(usize, 1)], rng.choice(MARKS)]),
    ]
    kinds = [r"[\[(]", r"^#?-?\d", r"^([xyz]mm|[vqdsk]\d|fa)"]
    usual = next((at for at, kind in zip((3, 4, 2), kinds, strict=True) if re.search(kind, like)), rng.randrange(2))
    return (choices[usual] if like and rng.random() < 0.75 else rng.choice(choices))()


def statement(rng, B, line, seeds):
    with B.fn("f", sig(void, p=ptr(u32))) as (p,), B.blk() as block:
        given = {}

        def hole(found):
            given[name := f"o{len(given)}"] = operand(rng, B, p, block, found[0])
            return f"${{{name}:{rng.choice(['b', 'w', 'x', 'lo', 'r1'])}}}" if rng.random() < 0.1 else f"${name}"

        name, _, rest = line.partition(" ")
        text, way = f"{name} {OPERAND.sub(hole, rest)}", rng.random()
        extra = rng.choice([[], [], [], [], [], [operand(rng, B, p, block)], operand(rng, B, p, block)])
        if way < 0.5:
            B.asm(mutated(rng, text, seeds) if way < 0.1 else text, clobbers=extra, **given)
        elif way < 0.95:
            getattr(B.op, name.lstrip("_"))(*given.values(), clobbers=extra)
        else:
            B.raw(rng.choice([bytes(4), bytes(4), *ODD]), extra, extra)


def registers(rng, B):
    names = rng.sample([*find_target(B.target.name).registers], 3)
    listed = f"{names[0]}, const {names[1]}"
    with B.fn("f", regs=rng.choice([listed, mutated(rng, listed, names), rng.choice(ODD[:7])])):
        pin = rng.choice([names[2], names[2], getattr(B, names[2]), mutated(rng, names[2], names), *ODD[:2]])
        x = B.var(rng.choice([u8, u32, u32, usize, u64, f32, f64, vec(u32, 4), vec(u32, 8), vec(bool_, 8)]), 0, reg=pin)
        B.mv(B.local(u32), x)
        B.ret()


def attempt(what, *arguments, **options):
    try:
        return what(*arguments, **options)
    except spasm.Error:
        return None
    except BaseException:
        print("while trying", ascii(arguments), ascii(options), file=sys.stderr)
        raise


def built(target, record, **options):
    obj = spasm.build(record, target, **options)
    return obj.elf(), obj.listing(), obj.assembly()


def main(target, seed, count):
    rng, seeds = random.Random(seed), re.split(r"[|\n]", SEEDS[target])
    codes, functions = {}, 0
    for _ in range(count):
        text = mutated(rng, rng.choice(seeds), seeds)
        if code := attempt(spasm.encode, target, text):
            codes[text] = code.hex()
    for _ in range(count // 4):
        line = mutated(rng, rng.choice(seeds), seeds) if rng.random() < 0.15 else rng.choice(seeds)
        functions += bool(attempt(built, target, lambda B, line=line: statement(rng, B, line, seeds)))
    for _ in range(count // 20):
        functions += bool(attempt(built, target, lambda B: registers(rng, B)))
        setting = {rng.choice(["cpu", "abi"]): mutated(rng, rng.choice(SETTINGS), SETTINGS)}
        attempt(built, target, lambda B: B.data("x", u32, 1), **setting)
    json.dump({"codes": codes, "functions": functions}, sys.stdout)


if __name__ == "__main__":
    faulthandler.enable()
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
