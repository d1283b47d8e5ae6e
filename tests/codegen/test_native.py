"""What native instructions share on every target: operands, clobbers, control flow and mistakes."""

import pytest

import spasm
from spasm import array, const, i32, isize, ptr, sig, u8, u32, u64, usize, vec, void
from toolchain import run_with_c

# target: the instruction, the register for the call's number, write's number, and the argument registers
WRITE = {
    "x86_64": ("syscall", "RAX", 1, "RDI RSI RDX"),
    "i386": ("int 0x80", "EAX", 4, "EBX ECX EDX"),
    "aarch64": ("svc #0", "X8", 64, "X0 X1 X2"),
    "armv7": ("svc #0", "R7", 4, "R0 R1 R2"),
    "armv7m": ("svc #0", "R7", 4, "R0 R1 R2"),
    "riscv64": ("ecall", "A7", 64, "A0 A1 A2"),
    "riscv32": ("ecall", "A7", 64, "A0 A1 A2"),
}


@pytest.mark.parametrize("target", WRITE)
def test_a_system_call_gets_its_registers_and_spares_the_variables(target):
    text, number, write, arguments = WRITE[target]
    B = spasm.require(target)
    with B.fn("say", sig(usize, n=usize)) as (n,):
        kept = [B.var(usize, n) for _ in range(30)]
        for name, value in zip([number, *arguments.split()], [write, 1, b"said", 4], strict=True):
            B.mv(getattr(B, name), value)
            B.div(kept[0], kept[1])  # on x86 this borrows two of them
        B.asm(text)
        for value in kept:
            B.add(n, value)
        B.ret(n)
    result = run_with_c(target, "__SIZE_TYPE__ say(__SIZE_TYPE__); int main(void) { return say(2); }", B.finish().elf())
    assert (result.stdout, result.returncode) == ("said", 60)


def test_flags_survive_spills_and_scaled_addresses():
    B = spasm.require("x86_64")
    Wide = spasm.struct("wide", low=u64, pad=array(u8, 16))
    with B.fn("f", sig(u64, p=ptr(Wide), i=usize)) as (p, i):
        limbs = [B.var(u64, -1) for _ in range(30)]
        B.op.stc()
        for limb in limbs:
            B.op.adc(limb, p[i].low)
        carry = B.var(u8)
        B.op.setc(carry)
        total = B.var(u64, carry)
        for limb in limbs:
            B.add(total, limb)
        B.ret(total)
    assert spasm.Machine(B.finish()).call("f", [{"low": 9}, {"low": 0}], 1) == 1


def test_a_narrow_variable_is_whole_again_after_a_native_write():
    B = spasm.require("aarch64")
    with B.fn("f", sig(u64, x=u8)) as (x,):
        B.op.add(x, x, 200)
        B.ret(x)
    assert spasm.Machine(B.finish()).call("f", 100) == 44


def test_a_native_return_restores_what_was_saved():
    B = spasm.require("x86_64")
    with B.fn("f", sig(void)):
        B.asm("xor ebx, ebx \n ret")
    assert [line.text for line in B.finish()._contents.lines["f"] if line.text[0] != "."] == [
        "push rbx",
        "xor ebx, ebx",
        "pop rbx",
        "ret",
    ]


def test_a_jump_through_the_address_of_a_block():
    B = spasm.require("x86_64")
    with B.fn("f", sig(i32, x=i32)) as (x,):
        to = B.var(usize)
        with B.blk() as skipped:
            B.op.lea(to, skipped.end)
            B.op.jmp(to)
            B.mv(x, 0)
        B.ret(x)
    assert spasm.Machine(B.finish()).call("f", 5) == 5


def test_raw_bytes_keep_variables_out_of_their_registers():
    B = spasm.require("riscv64")
    with B.fn("f", sig(isize, a=isize, b=isize)) as (a, b):
        given, result = B.var(isize, b, reg="t0"), B.var(isize, reg="a0")
        B.raw(spasm.encode("riscv64", "slli a0, t0, 4 \n li a1, -1"), reads=[given], writes=[result, "a1"])
        B.add(a, b)
        B.add(a, result)
        B.ret(a)
    assert spasm.Machine(B.finish()).call("f", 100, 2) == 134


def reserved_pair(B, inside):
    with B.fn("f", sig(u32, p=ptr(u32))) as (p,):
        values, old = [B.var(u32, n) for n in range(40)], B.var(u32)
        B.op.lr_w(old, p[0])
        for value in values[:inside]:
            B.add(old, value)
        B.op.sc_w(old, old, p[0])
        for value in values * 3:
            B.add(old, value)
        B.ret(old)


def test_nothing_is_spilled_inside_a_reserved_pair():
    texts = [line.text for line in spasm.build(lambda B: reserved_pair(B, 20), "riscv64")._contents.lines["f"]]
    start, end = (next(n for n, text in enumerate(texts) if text.startswith(name)) for name in ("lr.w", "sc.w"))
    assert end - start > 20 and not any("sp" in text for text in texts[start:end])
    with pytest.raises(spasm.Error, match="load-reserved"):
        spasm.build(lambda B: reserved_pair(B, 40), "riscv64")


MISTAKES = [
    (lambda B, p, x: B.op.popcont(x, x), "did you mean 'popcnt'"),
    (lambda B, p, x: B.asm("add $x, $y", x=x), r"\$y has no operand"),
    (lambda B, p, x: B.asm("nop", x=x), r"has no \$x"),
    (lambda B, p, x: B.asm(".byte 1"), "directive"),
    (lambda B, p, x: B.asm("again: nop"), "label"),
    (lambda B, p, x: B.op.add(x, "1\nhlt"), "second line"),
    (lambda B, p, x: B.op.inc(p[0]), "const"),
    (lambda B, p, x: B.op.inc(B.var(u32)), "before anything writes it"),
    (lambda B, p, x: B.op.nop(clobbers=[x]), "lists machine registers"),
    (lambda B, p, x: B.add(B.var(vec(u32, 4), 0), 1), "only mv takes vectors"),
    (lambda B, p, x: B.var(vec(u32, 4), p[0]), "vector of its own size"),
    (lambda B, p, x: [B.op.and_(B.SP, -32), B.mv(B.local(u8), 0)], "moves the stack pointer"),
]


@pytest.mark.parametrize(("mistake", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_a_mistake_names_its_line(mistake, message):
    def record(B):
        with B.fn("f", sig(void, p=ptr(const(u32)), x=u32)) as (p, x):
            mistake(B, p, x)

    with pytest.raises(spasm.Error, match=message) as caught:
        spasm.build(record, "x86_64")
    assert caught.value.where.code is mistake.__code__
