"""Scripts that use SPASM as an assembler: named registers, ways out, the stack, and jumps of their own."""

import random
import struct as packing

import pytest

import spasm
from by_hand import PUSHES, forty_one, refusal, results, start
from spasm import array, f32, f64, i64, isize, ptr, sig, struct, u8, u32, u64, usize, vec, void
from toolchain import C_PRELUDE, every_target, run_with_c

# Ways out


@every_target
@pytest.mark.parametrize("room", [0, 1, 3000])
@pytest.mark.parametrize("way", ["conditional", "direct", "register"])
def test_a_native_jump_out_unmakes_the_frame(target, room, way):
    B, native = start(target)
    g = forty_one(B)
    with B.fn("f", sig(usize, x=usize)) as (x,):
        if room:
            B.mv(B.local(array(usize, room))[room - 1], B.call("g"))
        if way == "conditional":
            native.jump_unless_zero(x, g)
        else:
            with B.if_(x != 0):
                direct = {"x86": "jmp", "arm": "b", "riscv": "j"}[B.target.family]
                native.jump(B.var(usize, g)) if way == "register" else getattr(B.op, direct)("g")
        B.ret(x)
    assert results(B, [0], [1]) == [0, 41]


def test_a_conditional_return_works_where_there_is_no_epilogue():
    B = spasm.require("armv7")
    with B.fn("f", sig(u32, x=u32)) as (x,):
        B.mv(B.R0, 7)
        B.asm("cmp $x, #0\n bxeq lr", x=x)
        B.ret(B.add(x, 1))
    assert results(B, [0], [1]) == [7, 2]


@pytest.mark.parametrize(
    ("target", "body", "message"),
    [
        ("x86_64", lambda B: (B.mv(B.BX, 1), B.op.jmp(B.BX)), "restores rbx"),
        ("x86_64", lambda B: B.op.jmp(B.local(usize)), "frame is gone"),
        ("x86_64", lambda B: (B.op.push(B.AX), B.ret()), "down by 8 bytes"),
        ("x86_64", lambda B: (B.mv(B.BX, B.SP), B.mv(B.SP, B.BX), B.op.jmp(B.AX)), "cannot tell whether"),
        ("x86_64", lambda B: (B.op.push(0), B.op.call(B.AX), B.mv(B.local(u8), 0)), "cannot tell where"),
        ("x86_64", lambda B: (B.mv(B.BX, 1), B.op.jmp("g")), "must keep BX"),
        ("armv7", lambda B: B.asm("ldm r0, {r4, pc}"), "r4 changed"),
        ("armv7", lambda B: B.asm("push {r0}\n mov r4, #1\n bx lr"), "down by 4 bytes"),
    ],
)
def test_what_an_epilogue_would_spoil_is_refused(target, body, message):
    B = spasm.require(target)
    with B.fn("g", regs="BX" if target == "x86_64" else "R4"):
        pass
    with B.fn("f", sig(void)):
        body(B)
    assert message in refusal(B)


def test_a_far_tail_call_spares_the_registers_of_its_arguments():
    B = spasm.require("riscv64")
    with B.fn("g", regs="A0, T1, T2, T6"):
        for register in B.T1, B.T2, B.T6:
            B.add(B.A0, register)
    with B.fn("f", sig(isize, x=isize)) as (x,):
        B.tail("g", B.mv(B.local(array(isize, 900))[899], x), 20, 300, 4000)
    assert results(B, [1]) == [4321]


@pytest.mark.parametrize(("target", "regs"), [("aarch64", "X0, X16, X17"), ("armv7", "R0, IP"), ("armv7m", "R0, IP")])
@pytest.mark.parametrize("tail", [False, True])
def test_no_veneer_can_come_between_a_call_and_an_argument_that_it_would_overwrite(target, regs, tail):
    B, names = spasm.require(target), regs.split(", ")
    with B.fn("g", regs=regs, section=".far"):
        B.add(getattr(B, names[0]), getattr(B, names[-1]))
    with B.fn("f", sig(isize)):
        B.tail("g", *[21] * len(names)) if tail else B.ret(B.call("g", *[21] * len(names)))
    obj = B.finish()
    assert not [fixup for fixup in obj._contents.sections[".text"].fixups if fixup.relocation.jumps]
    assert run_with_c(target, "long f(void); int main(void) { return f(); }", obj.elf()).returncode == 42


@every_target
def test_a_tail_call_keeps_what_the_caller_may_look_at(target):
    B, native = start(target)
    with B.fn("g", regs=native.names[0]):
        pass
    with B.fn("h", regs=", ".join(native.names)):
        B.mv(native.other, 9)
        values = [B.var(usize, native.result) for _ in range(4)]
        for value in values:
            B.add(values[0], B.add(value, 1))
        B.tail("g", values[0])
    with B.fn("f", sig(usize)):
        B.call("h", 1, 2)
        B.ret(native.other)
    assert results(B, []) == [9]


@pytest.mark.parametrize("target", ["aarch64", "armv7", "armv7m"])
def test_a_tail_call_to_a_missing_weak_function_returns(target):
    B = spasm.require(target)
    with B.fn("f", sig(void)):
        B.mv(B.local(u32), 1)
        B.tail(B.extern("hook", sig(void), weak=True))
    with B.fn("next", sig(void)):
        B.trap()
    assert run_with_c(target, "void f(void); int main(void) { f(); return 7; }", B.finish().elf()).returncode == 7


def test_the_frame_pointer_cannot_carry_an_argument():
    B = spasm.require("x86_64")
    with B.fn("g", regs="AX, BP"):
        pass
    assert "frame pointer" in refusal(B, frame_pointers=True)


def test_flags_pass_through_a_prologue_and_an_epilogue():
    B = spasm.require("x86_64")
    with B.fn("flip", regs="AX"):
        B.op.mov(B.local(array(usize, 700))[0], B.AX)
        B.op.cmc()
        B.op.setc(B.AL)
        B.op.ret()
    with B.fn("pass_on", regs="AX"):
        B.op.adc(B.AX, 0)
        B.op.mov(B.local(usize), B.AX)
    with B.fn("f", sig(usize)):
        B.mv(B.AX, 0)
        B.asm("stc\n call $g\n stc\n call $g", g=B.addr("pass_on"))
        B.asm("clc\n push rax\n push rax\n call $g\n pop rax\n pop rax\n adc rax, 0", g=B.addr("flip"))
        B.ret(B.AX)
    assert results(B, []) == [3]


# Named registers


@every_target
@pytest.mark.parametrize("kind", ["bare", "variable", "variable in the result"])
def test_a_named_register_survives_a_native_call(target, kind):
    B, native = start(target)
    B.extern("g", sig(usize))
    with B.fn("f", sig(usize, x=usize)) as (x,):
        register = native.result if "result" in kind else native.other
        held = B.mv(register, x) if kind == "bare" else B.var(usize, x, reg=register)
        native.call("g")
        B.ret(held if "result" in kind else B.add(held, native.result))
    assert results(B, [5], stubs={"g": lambda: 100}) == [5 if "result" in kind else 105]


@every_target
def test_a_variable_that_is_never_written_takes_a_native_result(target):
    B, native = start(target)
    forty_one(B)
    with B.fn("f", sig(usize)):
        result = B.var(usize, reg=native.result)
        native.call("g")
        B.ret(result)
    assert results(B, []) == [41]


@every_target
def test_a_const_register_is_not_where_a_result_shows(target):
    B, native = start(target)
    forty_one(B)
    with B.fn("h", regs=f"{native.names[1]}, const {native.names[0]}"):
        B.mv(native.other, B.call("g"))
        native.call("g")
        B.add(native.other, native.result)
    with B.fn("f", sig(usize)):
        B.ret(B.call("h", 0, 1))
    assert results(B, []) == [42]


def test_overlapping_floats_survive_a_call_and_show_its_result():
    B = spasm.require("armv7")
    g = B.extern("g", sig(f32))
    with B.fn("f", sig(void, p=ptr(f32))) as (p,):
        B.mv(B.Q0, B.at(vec(f32, 4), p))
        B.mv(B.S3, 9.0)
        B.call(g)
        B.mv(B.at(vec(f32, 4), p), B.Q0)
    data = bytearray(packing.pack("<4f", 1, 2, 3, 4))
    results(B, [data], stubs={"g": lambda: 7.0})
    assert packing.unpack("<4f", data) == (7, 2, 3, 9)


@pytest.mark.parametrize(("target", "text"), [("x86_64", "or ${x:q}, $a"), ("aarch64", "orr ${x:x}, ${x:x}, $a")])
def test_a_write_through_a_wider_view_leaves_a_value_of_the_type(target, text):
    B = spasm.require(target)
    with B.fn("f", sig(u64, a=u64)) as (a,):
        x = B.var(u32, 2)
        B.asm(text, x=x, a=a)
        B.ret(x)
    assert results(B, [0xF00000001]) == [3]


# The stack


@every_target
def test_locals_and_spills_are_found_under_what_the_script_pushes(target):
    B = spasm.require(target)
    push, pop = PUSHES[B.target.family]
    with B.fn("f", sig(usize, p=ptr(usize), n=usize)) as (p, n):
        values, cell, back = [B.var(usize, p[k]) for k in range(34)], B.local(usize), B.var(usize)
        B.mv(cell, 1000)
        B.asm(push, x=n)
        for value in values:
            B.add(cell, value)
        B.asm(pop, x=back)
        B.ret(B.add(back, cell))
    assert results(B, [[1] * 34, 200]) == [1234]


def test_a_local_is_refused_where_paths_have_pushed_unlike_amounts():
    B = spasm.require("x86_64")
    with B.fn("f", sig(void, n=usize)) as (n,):
        with B.if_(n != 0):
            B.op.push(n)
        B.mv(B.local(usize), 1)
    assert "cannot tell where" in refusal(B)


@every_target
@pytest.mark.parametrize("sizes", [(1000, 3000), (1100, 3050), (3000, 3000), (4080, 8), (4096, 4096), (9000, 2100)])
def test_no_two_touches_of_the_stack_are_more_than_a_page_apart(target, sizes):
    B = spasm.require(target)
    with B.fn("leaf", sig(void), export=False):
        B.mv(B.local(array(u8, sizes[1]))[0], 1)
    with B.fn("f", sig(void)):
        room = B.local(array(u8, sizes[0]))
        B.call("leaf")
        B.mv(room[0], 1)
    trace = spasm.Machine(B.finish()).trace("f")
    touched = [address for step in trace for _, address, _ in step.accesses]
    lowest = touched[0]
    for address in touched:
        assert address >= lowest - 4096
        lowest = min(lowest, address)
    assert touched[0] - lowest >= sizes[1]


# Blocks


@every_target
def test_a_naked_function_calls_its_own_block(target):
    B, native = start(target)
    with B.fn("f", sig(usize, n=usize), naked=True) as (n,):
        link = {"x86": None, "riscv": "RA", "arm": "X30" if B.target.bits == 64 else "LR"}[B.target.family]
        caller = link and B.var(usize, getattr(B, link))
        B.jmp("main")
        with B.blk() as double:
            B.add(n, B.var(usize, n))
            native.ret()
        with B.blk("main"):
            native.call_block(double)
            native.call_block(double)
            if link:
                B.mv(getattr(B, link), caller)
            B.ret(n)
    assert results(B, [5]) == [20]


@every_target
def test_a_call_to_a_block_is_refused_where_its_return_would_unmake_the_frame(target):
    B, native = start(target)
    with B.fn("f", sig(void)):
        B.mv(B.local(u32), 1)
        B.jmp("main")
        with B.blk() as routine:
            native.ret()
        with B.blk("main"):
            native.call_block(routine)
    assert "native call to a block" in refusal(B)


@every_target
def test_block_addresses_are_spilled_and_chosen_between(target):
    B, native = start(target)
    with B.fn("f", sig(usize, n=usize)) as (n,):
        total, blocks = B.var(usize), []
        B.jmp("main")
        for k in range(34):
            with B.blk() as block:
                B.ret(B.add(total, k))
            blocks.append(block)
        with B.blk("main"):
            addresses = [B.var(usize) for _ in blocks]
            for address, block in zip(addresses, blocks, strict=True):
                native.take(address, block)
            B.mv(total, 100)
            for k, address in enumerate(addresses):
                B.select(addresses[0], n == k, address, addresses[0])
            native.jump(addresses[0])
    assert results(B, [0], [17], [33]) == [100, 117, 133]


def test_a_table_of_jumps_keeps_the_variables_of_its_cases():
    B = spasm.require("armv7")
    with B.fn("f", sig(u32, n=u32, a=u32, b=u32)) as (n, a, b):
        B.jmp("main")
        with B.blk() as first:
            B.ret(a)
        with B.blk() as second:
            B.ret(b)
        with B.blk("main"):
            B.add(n, B.var(u32, 0))
            B.asm("add pc, pc, $n, lsl #2\n nop\n b $first\n b $second", n=n, first=first, second=second)
    assert results(B, [0, 5, 6], [1, 5, 6]) == [5, 6]


@every_target
@pytest.mark.parametrize(("written", "turns"), [("bound", 8), ("counter", 3)])
def test_a_cold_path_is_part_of_its_loop(target, written, turns):
    B = spasm.require(target)
    with B.fn("f", sig(u32, n=u32)) as (n,):
        i, count = B.var(u32), B.var(u32, 0)
        with B.for_(i, 0, n):
            B.jif(i == 2, "cold")
            with B.blk("warm"):
                B.add(count, 1)
        B.ret(count)
        with B.blk("cold"):
            B.mv(*((n, 4) if written == "bound" else (i, 50)))
            B.jmp("warm")
    assert results(B, [8]) == [turns]


@every_target
@pytest.mark.parametrize("step", [1, 2, 3, -2])
@pytest.mark.parametrize("bound", ["literal", "variable", "memory"])
def test_a_jump_into_a_loop_goes_on_from_the_counter(target, step, bound):
    B, stop = spasm.require(target), 20 if step > 0 else 1
    with B.fn("f", sig(u32, p=ptr(u32), n=u32)) as (p, n):
        i, total = B.var(u32, 9), B.var(u32, 0)
        B.jmp("inside")
        with B.for_(i, 10, {"literal": stop, "variable": n, "memory": p[0]}[bound], step), B.blk("inside"):
            B.add(total, i)
        B.ret(total)
    if bound == "memory":
        assert "a jump gets here past" in refusal(B)
    else:
        assert results(B, [[stop], stop]) == [sum(range(9, stop, step))]


# Programs that are legal, though awkward


@every_target
@pytest.mark.parametrize("kind", [u8, u32])
def test_atomics_build_under_pressure(target, kind):
    B = spasm.require(target)
    with B.fn("f", sig(u32, p=ptr(kind))) as (p,):
        values, total = [B.var(kind, p[k]) for k in range(33)], B.var(u32, 0)
        olds = [B.cas(B.var(kind), p[k], x, 0) if k % 2 else B.xchg(B.var(kind), p[k], x) for k, x in enumerate(values)]
        for x in values + olds:
            B.add(total, x)
        B.ret(total)
    assert results(B, [list(range(36))]) == [2 * sum(range(33))]


@pytest.mark.parametrize("kind", [i64, u64])
@pytest.mark.parametrize(("target", "cpu"), [("armv7m", "armv7e-m+fp"), ("riscv32", "rv32imafc")])
def test_long_integers_convert_to_and_from_singles_as_in_c(target, cpu, kind):
    rng, B = random.Random(5), spasm.require(target, cpu=cpu)
    with B.fn("up", sig(u32, x=kind)) as (x,):
        B.ret(B.bitcast(B.var(u32), B.var(f32, x)))
    with B.fn("down", sig(kind, bits=u32)) as (bits,):
        B.ret(B.var(kind, B.bitcast(B.var(f32), bits)))
    # Around each tie between two singles, where a lost low bit decides.
    ties = [(rng.getrandbits(23) * 2 + 1 | 1 << 24) << shift for shift in range(39) for _ in range(2)]
    numbers = [0, 1, 3, 2**31, 2**32 - 1, 2**32, *(tie + step for tie in ties for step in (-1, 0, 1))]
    numbers += [-n for n in numbers] + [-(2**63)] if kind is i64 else [2**63, 2**63 + 2**39 + 1]
    listed = ", ".join(f"{n % 2**64}ull" for n in numbers)
    source = f"""{C_PRELUDE} static const volatile {kind} numbers[] = {{{listed}}};
        int main(void) {{
            for (unsigned k = 0; k < {len(numbers)}; k++) {{
                union {{ f32 x; u32 bits; }} single = {{numbers[k]}};
                print_hex(single.bits), print_text(" "), print_hex(({kind})single.x), print_text(" ");
            }}
        }}"""
    printed = [int(word, 16) for word in run_with_c("aarch64", source).stdout.split()]
    machine = spasm.Machine(B.finish())
    assert [machine.call("up", n) for n in numbers] == printed[::2]
    assert [machine.call("down", bits) % 2**64 for bits in printed[::2]] == printed[1::2]


@every_target
def test_a_struct_argument_is_read_before_a_later_one(target):
    B, big = spasm.require(target), struct("big", words=array(u32, 7))
    with B.fn("g", sig(void, s=big, x=u32)):
        pass
    with B.fn("f", sig(void)):
        B.call("g", B.at(big, 0x40000000), B.at(u32, 0x40000100))
    machine, offsets = spasm.Machine(B.finish()), []
    machine.mmio(0x40000000, 4096, read=lambda offset, size: offsets.append(offset) or 0)
    machine.call("f")
    assert offsets[-1] == 0x100 and offsets == sorted(offsets)


def test_one_copy_of_a_struct_cannot_be_two_arguments_of_a_tail_call():
    B, big = spasm.require("aarch64"), struct("big", words=array(f64, 5))
    with B.fn("f", sig(void, s=big)) as (s,):
        B.tail(B.extern("g", sig(void, s=big, t=big)), s, s)
    assert "copy of its own" in refusal(B)


@pytest.mark.parametrize(("target", "kept"), [("aarch64", "X20"), ("riscv64", "S5")])
def test_a_conditional_jump_out_may_test_a_register_that_the_epilogue_restores(target, kept):
    B = spasm.require(target)
    g = forty_one(B)
    with B.fn("f", sig(usize, x=usize)) as (x,):
        B.asm(f"{'cbnz' if target == 'aarch64' else 'bnez'} $x, $g", x=B.mv(getattr(B, kept), x), g=g)
        B.ret(7)
    assert results(B, [0], [1]) == [7, 41]


def test_a_function_with_locals_cannot_leave_with_a_stack_pointer_that_is_not_known():
    B = spasm.require("x86_64")
    with B.fn("f", sig(void)):
        B.mv(B.local(usize), 1)
        B.op.and_(B.SP, -64)
    assert "cannot tell where" in refusal(B)


def test_a_named_bound_of_a_wider_counter_is_read_once():
    B = spasm.require("i386")
    with B.fn("f", sig(u32)):
        i, turns = B.var(i64), B.var(u32, 0)
        with B.for_(i, 0, B.mv(B.SI, 5)):
            B.asm("mov esi, 2")
            B.add(turns, 1)
        B.ret(turns)
    assert results(B, []) == [5]


def test_a_jump_that_comes_back_to_a_block_passes_the_named_registers():
    B = spasm.require("armv7")
    with B.fn("twice", naked=True) as twice:
        B.asm("add r0, r0, r0\n bx lr")
    with B.fn("f", sig(u32)):
        B.jmp("main")
        with B.blk() as back:
            B.mv(B.R0, B.R0)
            B.ret(B.var(u32, B.R0))
        with B.blk("main"):
            B.mv(B.R0, 21)
            B.op.adr(B.LR, back)
            B.op.bx(B.var(usize, B.addr(twice)))
    assert results(B, []) == [42]


def test_a_native_tail_through_an_argument_is_refused():
    B = spasm.require("riscv64")
    with B.fn("g", regs="A0, T1"):
        pass
    with B.fn("f", sig(void)):
        B.mv(B.T1, 1)
        B.op.tail("g")
    assert "overwrites T1" in refusal(B)
