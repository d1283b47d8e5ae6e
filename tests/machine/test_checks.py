"""Each of Machine's checks, against a routine that is broken on purpose and its twin that is not."""

import re
import subprocess
import sys

import pytest

import spasm
from spasm import array, const, f32, f64, ptr, sig, struct, u8, u32, u64, usize, void
from toolchain import TOOLS, every_target, tool

WORD = sig(usize, x=usize)

# For each target, the pieces that the routines below are made of. `call` calls g, with `{pad}` more bytes of stack.
X86_64 = {
    "ret": "ret",
    "clobber": "mov $0, %rbx",
    "kept": "rbx",
    "leak": "pop %rcx; push %rcx; push %rcx; push %rcx; pop %rcx; ret",
    "frame": "movb $0, 8(%rsp)",
    "call": "sub $8+{pad}, %rsp; {before}; call g; {after}; add $8+{pad}, %rsp; ret",
    "scratch": ("mov $7, %ecx", "mov %rcx, %rax"),
    "below": ("movq $7, -32(%rsp)", "mov -32(%rsp), %rax"),
    "unset": "mov %r10, %rax",
}
I386 = X86_64 | {
    "clobber": "mov $0, %ebx",
    "kept": "ebx",
    "leak": "pop %ecx; push %ecx; push %ecx; ret",
    "frame": "movb $0, 8(%esp)",
    "call": "sub $12+{pad}, %esp; {before}; call g; {after}; add $12+{pad}, %esp; ret",
    "scratch": ("mov $7, %ecx", "mov %ecx, %eax"),
    "below": ("movl $7, -32(%esp)", "mov -32(%esp), %eax"),
    "unset": "mov %edx, %eax",
}
AARCH64 = {
    "ret": "ret",
    "clobber": "mov x19, #0",
    "kept": "x19",
    "float": ("movi d8, #0", "d8"),
    "leak": "sub sp, sp, #16; ret",
    "frame": "strb wzr, [sp]",
    "call": "str x30, [sp, #-16]!; sub sp, sp, #{pad}; {before}; bl g; {after};"
    "add sp, sp, #{pad}; ldr x30, [sp], #16; ret",
    "scratch": ("mov x9, #7", "mov x0, x9"),
    "below": ("mov x9, #7; stur x9, [sp, #-32]", "ldur x0, [sp, #-32]"),
    "unset": "mov x0, x9",
}
ARMV7 = {
    "ret": "bx lr",
    "clobber": "mov r4, #0",
    "kept": "r4",
    "float": ("vmov s17, r0", "s17"),
    "leak": "sub sp, sp, #8; bx lr",
    "frame": "strb r0, [sp]",
    "call": "push {{r4, lr}}; sub sp, sp, #{pad}; {before}; bl g; {after}; add sp, sp, #{pad}; pop {{r4, pc}}",
    "scratch": ("mov r3, #7", "mov r0, r3"),
    "below": ("mov r3, #7; str r3, [sp, #-32]", "ldr r0, [sp, #-32]"),
    "unset": "mov r0, r3",
}


def riscv(store, load):
    return {
        "ret": "ret",
        "clobber": "li s1, 0",
        "kept": "s1",
        "float": ("fcvt.d.w fs0, zero", "fs0"),
        "leak": "addi sp, sp, -16; ret",
        "frame": "sb zero, 0(sp)",
        "call": f"addi sp, sp, -16-{{pad}}; {store} ra, 8(sp); {{before}}; call g; {{after}};"
        f"{load} ra, 8(sp); addi sp, sp, 16+{{pad}}; ret",
        "scratch": ("li t3, 7", "mv a0, t3"),
        "below": (f"li t3, 7; {store} t3, -32(sp)", f"{load} a0, -32(sp)"),
        "unset": "mv a0, t3",
    }


PIECES = {"x86_64": X86_64, "i386": I386, "aarch64": AARCH64, "armv7": ARMV7}
PIECES["armv7m"] = {name: piece for name, piece in ARMV7.items() if name != "float"}
PIECES |= {"riscv64": riscv("sd", "ld"), "riscv32": riscv("sw", "lw")}
on_x86 = pytest.mark.parametrize("target", ["x86_64", "i386"])


def here():
    return rf"test_checks\.py:{sys._getframe(1).f_lineno}: "


@pytest.fixture
def assembled(tmp_path):
    def machine(target, text, signature=WORD, prelude=""):
        prelude += ".syntax unified; " * (target == "armv7m")
        command = [tool(target, "gcc"), *TOOLS[target].flags.split(), "-c", "-xassembler", "-", "-o", tmp_path / "f.o"]
        subprocess.run(command, input=f"{prelude}.globl f; .type f, %function; f: {text}\n", text=True, check=True)
        stubs = {"g": lambda: None} if re.search(r"\bg\b", text) else {}
        return spasm.Machine(
            tmp_path / "f.o", signatures={"f": signature} | dict.fromkeys(stubs, sig(void)), stubs=stubs
        )

    return machine


def fault(m, pattern, *args):
    """It faults in the same way twice, so the first fault did the machine no harm."""
    texts = set()
    for _ in range(2):
        with pytest.raises(spasm.Fault, match=pattern) as caught:
            m.call("f", *args)
        texts.add((caught.value.message, *caught.value.backtrace))
    assert len(texts) == 1
    return caught.value


def calling(target, pad=0, before="nop", after="nop"):
    return PIECES[target]["call"].format(pad=pad, before=before, after=after)


@every_target
def test_a_kept_register(target, assembled):
    p = PIECES[target]
    assembled(target, p["ret"]).call("f", 1)
    error = fault(assembled(target, f"{p['clobber']}; nop; {p['ret']}"), rf"restoring {p['kept']}.* in f\+0x0", 1)
    assert error.registers[p["kept"]] == 0


@pytest.mark.parametrize("target", [name for name in PIECES if "float" in PIECES[name]])
def test_a_kept_float_register(target, assembled):
    text, name = PIECES[target]["float"]
    fault(assembled(target, f"{text}; {PIECES[target]['ret']}"), f"restoring .*{name}", 1)


def test_only_the_low_half_of_a_vector_is_kept(assembled):
    assert assembled("aarch64", "mov v8.d[1], xzr; ret").call("f", 1) == 1
    body = calling("aarch64", before="mov v8.d[1], xzr", after="mov x0, v8.d[1]")
    assert assembled("aarch64", body).call("f", 1) != 0


@every_target
def test_a_hidden_clobber_is_put_on_its_line(target):
    B, p = spasm.require(target), PIECES[target]
    text = {"x86_64": "xor ebx, ebx", "i386": "xor ebx, ebx"}.get(target, p["clobber"])
    runs = B.data("runs", u32, 0)
    with B.fn("f", sig(void)):
        B.add(runs, 1)
        _, line = B.raw(spasm.encode(target, text)), here()
        B.pause()
    m = spasm.Machine(B.finish())
    fault(m, f"^[^\n]*{line}.*restoring {p['kept']}")
    assert m.data("runs").value == 2  # finding the line left no trace


@every_target
def test_the_stack_pointer(target, assembled):
    fault(assembled(target, PIECES[target]["leak"]), r"stack pointer .* bytes too low", 1)


@every_target
def test_the_callers_frame(target, assembled):
    p = PIECES[target]
    fault(assembled(target, f"{p['frame']}; {p['ret']}"), r"1 byte into the caller's frame.* in f\+0x0", 1)


def test_stack_arguments_are_the_callees_own(assembled):
    assert assembled("i386", "incl 4(%esp); mov 4(%esp), %eax; ret").call("f", 1) == 2
    fault(assembled("i386", "movl $0, 5(%esp); ret"), "1 byte into the caller's frame", 1)


@on_x86
@pytest.mark.parametrize(
    ("spoil", "mend", "message"),
    [("std", "cld", "direction flag"), ("fld1", "fstp %st(0)", "x87"), ("pxor %mm0, %mm0", "emms", "x87")],
)
def test_flags_and_the_x87_stack(target, spoil, mend, message, assembled):
    assembled(target, f"{spoil}; {mend}; ret").call("f", 1)
    fault(assembled(target, f"{spoil}; ret"), f"returned with .*{message}", 1)
    fault(assembled(target, calling(target, before=spoil, after=mend)), f"call to .*'g' with .*{message}", 1)


def test_a_float_result_is_alone_on_the_x87_stack(assembled):
    assert assembled("i386", "fld1; ret", sig(f64)).call("f") == 1
    fault(assembled("i386", "ret", sig(f64)), "no result on the x87 stack")
    fault(assembled("i386", "fld1; fld1; ret", sig(f64)), "left on the x87 stack")


@every_target
def test_stack_alignment_at_a_stub(target, assembled):
    assembled(target, calling(target)).call("f", 1)
    fault(assembled(target, calling(target, pad=4)), r"'g' with the stack misaligned.* in f\+", 1)


@every_target
@pytest.mark.parametrize("place", ["scratch", "below"])
def test_a_stub_spoils_what_it_may(target, place, assembled):
    p = PIECES[target]
    before, after = p[place]
    assert assembled(target, f"{before}; {after}; {p['ret']}").call("f", 1) == 7
    assert assembled(target, calling(target, before=before, after=after)).call("f", 1) not in (0, 7)


@every_target
def test_junk_is_the_same_every_time(target, assembled):
    text = f"{PIECES[target]['unset']}; {PIECES[target]['ret']}"
    assert assembled(target, text).call("f", 1) == assembled(target, text).call("f", 2) != 0


@pytest.mark.parametrize(
    ("target", "kind", "careless", "careful"),
    [
        ("x86_64", u32, "mov %rdi, %rax; ret", "mov %edi, %eax; ret"),
        ("x86_64", f32, "movq %xmm0, %rax; ret", "movd %xmm0, %eax; ret"),
        ("i386", struct("s", a=u8), "mov 4(%esp), %eax; ret", "movzbl 4(%esp), %eax; ret"),
        ("aarch64", u32, "ret", "mov w0, w0; ret"),
        ("aarch64", u8, "mov w0, w0; ret", "uxtb w0, w0; ret"),
        ("armv7", struct("s", a=u8), "bx lr", "uxtb r0, r0; bx lr"),
        ("riscv64", struct("s", a=u8), "ret", "andi a0, a0, 255; ret"),
        ("riscv32", struct("s", a=u8), "ret", "andi a0, a0, 255; ret"),
    ],
)
def test_undefined_argument_bits(target, kind, careless, careful, assembled):
    zero = 0 if kind in (u8, u32, f32) else {}
    assert assembled(target, careful, sig(usize, x=kind)).call("f", zero) == 0
    assert assembled(target, careless, sig(usize, x=kind)).call("f", zero) != 0


def test_a_narrow_argument_is_extended_as_clang_expects(assembled):
    assert assembled("x86_64", "mov %edi, %eax; ret", sig(u32, x=u8)).call("f", 5) == 5


def test_thumb(assembled):
    thumb = ".syntax unified; .thumb; "
    m = assembled("armv7", calling("armv7", after="movs r0, #7"), prelude=thumb)
    assert (m.call("f", 1), m.trace("f", 1)[0].text.split()[0]) == (7, "push")
    assert assembled("armv7", "yield; yield.w; wfe; bx lr", prelude=thumb).count("f", 1) == 4
    fault(assembled("armv7", "nop; ldr r0, [r0]; bx lr", prelude=thumb), r"null pointer, at `ldr.* in f\+0x2", 0)


def test_an_instruction_that_unicorn_gets_wrong_faults_when_reached(assembled):
    m = assembled("x86_64", "mov %edi, %eax; test %edi, %edi; jz 1f; vpaddd %xmm2, %xmm1, %xmm0; 1: ret")
    assert m.call("f", 0) == 0
    fault(m, 'vpaddd.*engine="native"', 1)


def accessor(target, **options):
    B = spasm.require(target)
    with B.fn("f", sig(u8, p=ptr(const(u8)), at=spasm.isize)) as (p, at):
        B.ret(B.at(u8, p, at))
    with B.fn("put", sig(void, p=ptr(u8), at=spasm.isize)) as (p, at):
        B.mv(B.at(u8, p, at), 1)
    with B.fn("lie", sig(void, p=ptr(const(u8)), at=spasm.isize)) as (p, at):
        B.mv(B.at(u8, p, at), 1)
    return spasm.Machine(B.finish(), **options)


@every_target
@pytest.mark.parametrize("size", [1, 7, 8, 9, 100, 4096, 10_000])
def test_the_edges_of_a_buffer(target, size):
    m = accessor(target)
    for buffer in (bytearray(size), m.new(array(u8, size))):
        for name in ("f", "put"):
            m.call(name, buffer, 0), m.call(name, buffer, size - 1)
            for at, message in [(-1, "1 byte before"), (size, "1 byte past"), (size + 3000, "3001 bytes past")]:
                with pytest.raises(spasm.Fault, match=rf"{message} .*\({size} byte"):
                    m.call(name, buffer, at)


@every_target
def test_every_one_of_many_buffers_is_guarded(target):
    m = accessor(target)
    for buffer in [m.new(array(u8, 32)) for _ in range(20)]:
        assert m.call("f", buffer, 31) == 0
        fault(m, "1 byte past", buffer, 32)


@every_target
def test_a_store_to_a_const_buffer(target):
    m = accessor(target)
    for buffer in (bytearray(100), m.new(const(array(u8, 100)))):
        with pytest.raises(spasm.Fault, match="which is const"):
            m.call("lie", buffer, 50)
    m.call("put", bytearray(100), 50)


@every_target
def test_overread_allows_only_reads_of_the_blocks_that_a_buffer_touches(target):
    m, data = accessor(target, overread=16), bytearray(20)  # it ends at a page's end, so it starts 12 into a block
    assert m.call("f", data, -12) != 0
    fault(m, "13 bytes before", data, -13)
    fault(m, "1 byte past", data, 20)
    with pytest.raises(spasm.Fault, match="1 byte before"):
        m.call("put", data, -1)
    short = m.new(spasm.aligned(struct("short", n=u8), 4))
    assert m.call("f", short, -1) != 0
    with pytest.raises(spasm.Error, match="power of two"):
        accessor(target, overread=12)


@every_target
def test_a_backtrace(target):
    B = spasm.require(target)
    with B.fn("done", sig(void)):
        B.pause()
    with B.fn("leaf", sig(u64, p=ptr(u64))) as (p,):
        _, first = B.ret(p[0]), here()
    with B.fn("middle", sig(void, p=ptr(u64))) as (p,):
        B.call("done")
        _, second = B.call("leaf", p), here()
        B.pause()
    with B.fn("f", sig(void, p=ptr(u64))) as (p,):
        B.mv(B.local(ptr(void)), B.addr("middle"))
        _, third = B.call("middle", p), here()
        B.pause()
    error = fault(spasm.Machine(B.finish()), "(?s)null pointer.*backtrace:.*registers:", None)
    for frame, name, line in zip(error.backtrace, ["leaf", "middle", "f"], [first, second, third], strict=True):
        assert re.match(f"{name} at .*{line}", frame)
