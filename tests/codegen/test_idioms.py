"""What assembly programmers write around calls and returns. Each runs rightly, or is refused in plain words."""

import pytest

import spasm
from by_hand import PUSHES, forty_one, refusal, results, start
from spasm import aligned, array, ptr, sig, struct, u8, u32, usize, void
from toolchain import every_target

KEPT = {"x86_64": "BX", "i386": "BX", "aarch64": "X19", "armv7": "R4", "armv7m": "R4", "riscv64": "S0", "riscv32": "S0"}
NOTHING = {"stubs": {"g": lambda: None}}


@every_target
def test_a_native_call_changes_the_registers_that_its_callee_lists(target):
    B, native = start(target)
    with B.fn("g", regs=KEPT[target], export=False):
        B.mv(getattr(B, KEPT[target]), 7)
    with B.fn("f", sig(usize, x=usize)) as (x,):
        native.call("g")
        B.ret(x)
    assert results(B, [5]) == [5]


@every_target
@pytest.mark.parametrize("portable", [False, True])
def test_a_variable_that_is_no_longer_needed_hides_no_result(target, portable):
    B, native = start(target)
    forty_one(B)
    with B.fn("f", sig(usize)):
        B.var(usize, 3, reg=native.result)
        (B.call if portable else native.call)("g")
        B.ret(native.result)
    assert results(B, []) == [41]


@every_target
def test_a_variable_with_no_value_yet_takes_a_native_result_at_each_turn(target):
    B, native = start(target)
    forty_one(B)
    with B.fn("f", sig(usize)):
        result, total = B.var(usize, reg=native.result), B.var(usize, 0)
        with B.for_(B.var(u32), 0, 3):
            native.call("g")
            B.add(total, B.add(result, 1))
        B.ret(total)
    assert results(B, []) == [126]


def test_a_variable_that_raw_bytes_wrote_survives_a_native_call():
    B = spasm.require("x86_64")
    B.extern("g", sig(void))
    with B.fn("f", sig(usize)):
        x = B.var(usize, reg="AX")
        B.raw(spasm.encode("x86_64", "mov eax, 9"), writes=[x])
        B.op.call("g")
        B.ret(x)
    assert results(B, [], **NOTHING) == [9]


def test_a_call_shares_an_it_block_with_its_argument():
    B = spasm.require("armv7m")
    with B.fn("f", sig(usize, x=usize)) as (x,):
        B.asm("cmp $x, #5\n itt eq\n moveq r1, $x\n bleq $g", x=x, g=B.extern("g", sig(void)))
        B.ret(x)
    assert results(B, [5], [6], **NOTHING) == [5, 6]


def test_a_call_on_another_stack_sets_aside_no_dead_arguments():
    B = spasm.require("x86_64")
    g, stack = B.extern("g", sig(void)), B.data("stack", aligned(array(u8, 4096), 16))
    with B.fn("f", sig(usize)):
        B.mv(B.BX, B.SP)
        B.mv(B.SP, B.addr(stack[4096]))
        B.asm("\n".join(f"mov {name}, 1" for name in ("rdi", "rsi", "rdx", "rcx", "r8", "r9")))
        B.asm("call $g\n mov rsp, rbx\n mov eax, 3\n ret", g=g)
    assert results(B, [], **NOTHING) == [3]


def test_a_callee_that_returns_a_struct_pops_its_address():
    B, pair = spasm.require("i386"), struct("pair", a=u32, b=u32)
    with B.fn("g", sig(pair), export=False):
        made = B.local(pair)
        B.mv(made.b, 8)
        B.ret(made)
    with B.fn("f", sig(u32)):
        room, g = B.local(pair), B.var(ptr(sig(pair)), B.addr("g"))
        B.asm("sub esp, 12\n push $room\n call $g\n add esp, 12", room=B.addr(room), g=g)
        B.ret(room.b)
    assert results(B, []) == [8]


@pytest.mark.parametrize("target", ["x86_64", "i386", "armv7m"])
def test_the_stack_is_aligned_for_a_call_under_a_push(target):
    B = spasm.require(target)
    push, pop = ("push {$x}", "pop {$x}") if target == "armv7m" else PUSHES["x86"]
    with B.fn("g", sig(usize), export=False):
        B.ret(B.and_(B.var(usize, B.addr(B.local(aligned(u32, 8)))), 7))
    with B.fn("f", sig(usize, x=usize)) as (x,):
        B.asm(push, x=x)
        misaligned = B.call("g")
        B.call(B.extern("h", sig(void)))  # Machine looks at the stack here
        B.asm(pop, x=x)
        B.ret(B.add(x, misaligned))
    assert results(B, [16], stubs={"h": lambda: None}) == [16]


def test_pushes_in_a_loop_may_be_dropped_at_once():
    B = spasm.require("x86_64")
    with B.fn("f", sig(usize, x=usize)) as (x,):
        B.mv(B.BX, x)
        with B.for_(B.var(u32), 0, 4):
            B.op.push(x)
        B.add(B.SP, 32)
        B.ret(B.BX)
    assert results(B, [5]) == [5]


@pytest.mark.parametrize("target", ["armv7", "armv7m"])
def test_a_return_pops_what_the_script_pushed_before_the_epilogue(target):
    B = spasm.require(target)
    with B.fn("f", sig(usize, x=usize)) as (x,):
        cell = B.mv(B.local(usize), x)
        B.asm(
            "push {r4, lr}\n bl $g\n ldr r4, $cell\n mov r0, r4\n pop {r4, pc}", g=B.extern("g", sig(void)), cell=cell
        )
    assert results(B, [5], **NOTHING) == [5]


@every_target
def test_a_call_to_the_next_instruction_finds_the_pc(target):
    B, native = start(target)
    with B.fn("f", sig(usize, x=usize)) as (x,):
        cell = B.mv(B.local(usize), x)
        with B.blk() as here:
            native.call_block(here.end)
        if B.target.family == "x86":
            B.op.pop(native.other)
        B.mv(native.result, cell)
        native.ret()
    assert results(B, [5]) == [5]


def test_a_block_that_a_loop_calls_is_part_of_the_loop():
    B = spasm.require("x86_64")
    with B.fn("f", sig(usize, n=usize)) as (n,):
        turns = B.var(usize, 0)
        B.jmp("main")
        with B.blk() as shrink:
            B.mv(n, 2)
            B.op.ret()
        with B.blk("main"), B.for_(B.var(usize), 0, n):
            B.op.call(shrink)
            B.add(turns, 1)
        B.ret(turns)
    assert results(B, [5]) == [5]


def test_a_return_to_a_pushed_block_keeps_its_variables():
    B = spasm.require("x86_64")
    with B.fn("f", sig(usize, x=usize)) as (x,):
        B.jmp("main")
        with B.blk() as there:
            B.ret(x)
        with B.blk("main"):
            B.asm("lea $to, $there\n push $to", to=B.var(usize), there=there)
            B.add(x, 4)
            B.asm("test $y, $y\n ret", y=B.var(usize, 77))
    assert results(B, [5]) == [9]


@pytest.mark.parametrize(
    ("target", "text", "message"),
    [
        ("aarch64", "adr x9, $block\n blr x9", "native call to a block"),
        ("armv7", "adr lr, $block\n bx lr", "may go to a block"),
        ("riscv64", "lla ra, $block\n jr ra", "may go to a block"),
    ],
)
def test_a_block_reached_through_a_register_cannot_have_the_epilogue_in_between(target, text, message):
    B, native = start(target)
    with B.fn("f", sig(void)):
        B.jmp("main")
        with B.blk() as block:
            native.ret()
        with B.blk("main"):
            B.asm(text, block=block)
    assert message in refusal(B)


def test_a_retpoline_is_a_call():
    B = spasm.require("x86_64")
    with B.fn("f", sig(usize, x=usize, g=usize)) as (x, g):
        B.jmp("main")
        with B.blk() as thunk:
            with B.blk() as capture:
                B.op.call(capture.end)
                B.trap()
            B.asm("mov [rsp], $g\n ret", g=g)
        with B.blk("main"):
            B.op.call(thunk)
        B.ret(x)  # it would need a kept register, and so an epilogue
    assert "native call to a block" in refusal(B)


def test_a_table_may_be_made_of_portable_jumps():
    B = spasm.require("armv7")
    with B.fn("f", sig(u32, n=u32)) as (n,):
        B.asm("add pc, pc, $n, lsl #2\n nop", n=n)
        for name in "cba":
            B.jmp(name)
        for value, name in enumerate("abc"):
            with B.blk(name):
                B.ret(value)
    assert results(B, [0], [1], [2]) == [2, 1, 0]


def test_a_naked_function_may_name_more_of_a_register_than_its_callee_keeps():
    B = spasm.require("aarch64")
    g = B.extern("g", sig(void))
    with B.fn("f", naked=True):
        B.mv(B.Q8, 0)
        B.call(g)
        B.op.b(g)
    assert "bl g" in B.finish().listing()


def test_the_callers_flags_do_not_survive_a_loop_of_probes():
    B = spasm.require("x86_64")
    with B.fn("f", regs="AX"):
        B.op.adc(B.AX, 0)
        B.mv(B.local(array(u8, 100_000))[0], 1)
    assert "caller's flags" in refusal(B)
