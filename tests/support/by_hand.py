"""For scripts that use SPASM as an assembler: each target's words for the same few things, and how to run them."""

from pathlib import Path

import pytest

import spasm
from spasm import sig, usize

# For each target: the result register, another that a call overwrites, and its call, return, indirect jump and lea.
WORDS = {
    "x86_64": "AX CX call ret jmp lea",
    "i386": "AX CX call ret jmp lea",
    "aarch64": "X0 X9 bl ret br adr",
    "armv7": "R0 R3 bl bx_lr bx adr",
    "armv7m": "R0 R3 bl bx_lr bx adr",
    "riscv64": "A0 T2 call ret jr lla",
    "riscv32": "A0 T2 call ret jr lla",
}
PUSHES = {
    "x86": ("push $x", "pop $x"),
    "arm": ("str $x, [sp, #-16]!", "ldr $x, [sp], #16"),
    "riscv": ("addi sp, sp, -16\n sw $x, 0(sp)", "lw $x, 0(sp)\n addi sp, sp, 16"),
}


class Native:
    def __init__(self, B):
        self.B = B
        first, second, call, self.return_text, jump, take = WORDS[B.target.name].split()
        self.result, self.other, self.names = getattr(B, first), getattr(B, second), (first, second)
        self.call, self.jump, self.take = (getattr(B.op, name) for name in (call, jump, take))
        self.call_block = B.op.jal if B.target.family == "riscv" else self.call

    def ret(self):
        self.B.asm(self.return_text.replace("_", " "))

    def jump_unless_zero(self, x, to):
        texts = {"x86": "test $x, $x\n jne $to", "riscv": "bnez $x, $to", "arm": "cmp $x, #0\n bne $to"}
        self.B.asm(texts[self.B.target.family], x=x, to=to)


def start(target, **options):
    B = spasm.require(target, **options)
    return B, Native(B)


def results(B, *calls, **options):
    machine = spasm.Machine(B.finish(), **options)
    return [machine.call("f", *arguments, budget=100_000) for arguments in calls]


def refusal(B, **options):
    with pytest.raises(spasm.Error) as caught:
        B.finish(**options)
    assert "tests" in Path(caught.value.where.file).parts and "internal" not in caught.value.message
    return caught.value.message


def forty_one(B):
    with B.fn("g", sig(usize)) as g:
        B.ret(41)
    return B.addr(g)
