"""Each test breaks one part of SPASM on purpose. The checker must object, at a line of the script."""

import random

import pytest

import spasm
from programs import build, fault_in_machine, generate
from spasm import array, f64, ptr, sig, u8, u32, usize, vec, void
from spasm.base.layout import Scalar
from spasm.ir.code import Mem, Slot
from spasm.lower import exits, lowering, named, places
from spasm.passes import allocate, frame, liveness, prologue
from spasm.plugins import find_target
from spasm_arm.thumb import shorten
from toolchain import every_target


def crowded(B):
    """It has spills, saved registers, a local, a call in a loop and two returns."""
    g = B.extern("g", sig(usize, x=usize))
    with B.fn("f", sig(usize, p=ptr(usize), n=usize)) as (p, n):
        values, cell, i = [B.var(usize, p[k]) for k in range(36)], B.local(usize), B.var(usize)
        B.mv(cell, n)
        B.ret(0, when=n == 0)
        with B.for_(i, 0, n):
            B.add(values[0], B.call(g, i))
            for a, b in zip(values[1:], values, strict=False):
                B.xor(a, b)
        B.ret(B.add(values[-1], cell))


def catches(script, target, problem, monkeypatch, owner, name, broken, **options):
    """`broken` is given the sound part, and returns what stands in for it."""
    spasm.build(script, target, **options)
    monkeypatch.setattr(owner, name, broken(getattr(owner, name)))
    with pytest.raises(spasm.Error, match=f"internal error: .*({problem})") as caught:
        spasm.build(script, target, **options)
    assert caught.value.where.file == __file__


def instead(replacement):
    return lambda _: replacement


def filtered(keep):
    return lambda sound: lambda *given, **more: [ins for ins in sound(*given, **more) if keep(ins)]


def is_spill(ins, store):
    return ins.meaning is None and ins.frame and ins.facts.stores == store


def in_one_slot(sound):
    slots = {}
    return lambda self, life, mentions: slots.setdefault(life.size, Slot(life.size, life.size))


def all_at_the_start(sound):
    def place(slots, start):
        end = sound(slots, start)
        for slot in slots:
            slot.offset = start
        return end

    return place


def without_back_edges(sound):
    def blocks(code):
        found, successors = sound(code)
        return found, [[to for to in following if to > at] for at, following in enumerate(successors)]

    return blocks


def blind_to_calls(sound):
    def timeline(self, part):
        self.clobbers.clear()
        return sound(self, part)

    return timeline


def one_less(sound):
    return lambda *given: dict(list(sound(*given).items())[1:])


VALUE, KEPT = "would not find the value", "without the caller's"
SABOTAGE = {
    "two lives in a register": (allocate.Allocator, "is_free", instead(lambda *_: True), VALUE),
    "copies merged though they overlap": (allocate, "_overlap", instead(lambda *_: False), VALUE),
    "a life across a call": (allocate.Allocator, "timeline", blind_to_calls, VALUE),
    "no reload": (allocate.Allocator, "with_transfers", filtered(lambda ins: not is_spill(ins, False)), VALUE),
    "no store": (allocate.Allocator, "with_transfers", filtered(lambda ins: not is_spill(ins, True)), VALUE),
    "one slot for all": (allocate.Allocator, "slot_for", in_one_slot, VALUE),
    "a register not saved": (frame, "_to_save", one_less, KEPT),
    "slots on top of each other": (frame, "_place", all_at_the_start, "shares its place"),
    "too small a frame": (frame, "_place", lambda sound: lambda *given: sound(*given) - 32, "shares|outside"),
    "no epilogue": (prologue.Prologue, "unmake", instead(lambda *_: []), "bytes out"),
    "nothing restored": (prologue.Prologue, "unmake", filtered(lambda ins: ins.text), KEPT),
}


@every_target
@pytest.mark.parametrize("fault", SABOTAGE)
def test_a_broken_allocator_or_frame_is_caught(target, fault, monkeypatch):
    owner, name, broken, problem = SABOTAGE[fault]
    catches(crowded, target, problem, monkeypatch, owner, name, broken)


@every_target
def test_a_life_that_ends_before_the_next_turn_is_caught(target, monkeypatch):
    def script(B):
        with B.fn("f", sig(void, p=ptr(usize), n=usize)) as (p, n), B.loop():
            B.mv(p[0], n)
            values = [B.var(usize, B.at(usize, 4096)) for _ in range(5)]
            for value in values[1:]:
                B.add(values[0], value)
            B.break_(values[0] == 0)

    catches(script, target, VALUE, monkeypatch, liveness, "basic_blocks", without_back_edges)


@pytest.mark.parametrize("target", ["x86_64", "aarch64"])
def test_a_spill_of_too_few_bytes_is_caught(target, monkeypatch):
    def save(self, reg, slot):
        self.store(4, Mem(slot), reg)

    selector = find_target(target).selector
    monkeypatch.setattr(selector, "fold", lambda *_: False)
    catches(crowded, target, VALUE, monkeypatch, selector, "save", instead(save))


def test_a_value_in_a_register_that_a_call_keeps_only_half_of_is_caught(monkeypatch):
    def script(B):
        with B.fn("f", sig(void, p=ptr(vec(u8, 16)), g=ptr(sig(void)))) as (p, g):
            v = B.var(vec(u8, 16), p[0])
            B.call(g)
            with B.if_(p != 0):
                B.mv(p[0], v)

    catches(script, "aarch64", VALUE, monkeypatch, allocate.Allocator, "avoid_partly_kept", instead(lambda _: None))


def test_singles_inside_a_double_are_caught(monkeypatch):
    def script(B):
        with B.fn("f", sig(f64, p=ptr(spasm.f32))) as (p,):
            doubles = [B.var(f64, p[k]) for k in range(20)]
            singles = [B.var(spasm.f32, p[k]) for k in range(4)]
            for x in singles:
                B.add(doubles[0], x)
            for x in doubles[1:]:
                B.add(doubles[0], x)
            B.ret(doubles[0])

    def first_part_only(self, life, register):
        life.home = register
        self.timeline(register.parts[0]).fill(life.spans, life)

    catches(script, "armv7", VALUE, monkeypatch, allocate.Allocator, "assign", instead(first_part_only))


@every_target
def test_a_named_register_that_a_call_loses_is_caught(target, monkeypatch):
    def script(B):
        register = getattr(
            B, {"x86": "CX", "riscv": "T2", "arm": "X9" if B.target.bits == 64 else "R3"}[B.target.family]
        )
        with B.fn("f", sig(usize, g=ptr(sig(void)))) as (g,):
            B.mv(register, 5)
            B.call(g)
            B.ret(register)

    catches(
        script, target, VALUE, monkeypatch, named.NamedRegisters, "setting_aside", lambda s: lambda self, _: s(self, [])
    )


def test_a_wide_register_that_is_set_aside_in_part_is_caught(monkeypatch):
    def script(B):
        with B.fn("f", sig(void, p=ptr(u8), g=ptr(sig(void)))) as (p, g):
            B.op.vmovdqu(B.YMM3, p[0])
            B.call(g)
            B.op.vmovdqu(p[0], B.YMM3)

    narrow = instead(lambda self, register: self.out.vector_temp(Scalar("vector", 16, False)))
    catches(script, "x86_64", VALUE, monkeypatch, places.Places, "stand_in", narrow)


def tail_to(*registers, room=0):
    def script(B):
        with B.fn("g", regs=", ".join(registers)):
            pass
        with B.fn("f", sig(void, x=usize)) as (x,):
            if room:
                B.mv(B.local(array(u8, room))[room - 1], 0)
            B.tail("g", *[x] * len(registers))

    return script


def test_a_tail_call_through_one_of_its_arguments_is_caught(monkeypatch):
    selector, unaware = find_target("riscv64").selector, lambda sound: lambda self, to, busy: sound(self, to, ())
    catches(tail_to("A0", "T1"), "riscv64", VALUE, monkeypatch, selector, "tail", unaware)


def test_an_epilogue_that_takes_an_argument_for_scratch_is_caught(monkeypatch):
    first = instead(lambda function, target, fixed: target.scratch[0])
    catches(tail_to("A0", "T6", room=9000), "riscv64", VALUE, monkeypatch, lowering, "_spare_register", first)


@pytest.mark.parametrize("target", ["x86_64", "armv7", "riscv32"])
def test_a_jump_through_a_register_that_the_epilogue_restores_is_caught(target, monkeypatch):
    def script(B):
        with B.fn("f", sig(void, g=ptr(sig(void)))) as (g,):
            B.call(g)
            getattr(B.op, {"x86": "jmp", "arm": "bx", "riscv": "jr"}[B.target.family])(g)

    catches(script, target, VALUE, monkeypatch, exits.Exits, "leave", instead(lambda *_: None))


@pytest.mark.parametrize(("target", "text"), [("x86_64", "jne"), ("aarch64", "b.ne"), ("armv7m", "bne")])
def test_a_conditional_way_out_with_no_epilogue_is_caught(target, text, monkeypatch):
    def script(B):
        g = B.extern("g", sig(void))
        with B.fn("f", sig(void)):
            B.call(g)
            B.asm(f"{text} $g", g=g)

    catches(script, target, "bytes out", monkeypatch, frame, "_with_plain_exits", instead(lambda code, *_: code))


def test_a_tail_argument_stored_over_a_variable_is_caught(monkeypatch):
    def script(B):
        kind = sig(void, **{f"p{n}": u32 for n in range(9)})
        with B.fn("f", kind) as params:
            B.tail(B.extern("g", kind), *reversed([*params]))

    catches(script, "i386", VALUE, monkeypatch, allocate.Allocator, "rewrites_arguments", instead(False))


def test_an_epilogue_that_changes_the_flags_is_caught(monkeypatch):
    def script(B):
        with B.fn("g", regs="AX"):
            B.mv(B.local(usize), B.AX)
            B.op.stc()
            B.op.ret()

    def careless(sound):
        def grow(self, size):
            self.keeps_flags = False
            return sound(self, size)

        return grow

    catches(script, "x86_64", "needs the flags", monkeypatch, find_target("x86_64").framer, "grow", careless)


def test_a_short_form_that_changes_live_flags_is_caught(monkeypatch):
    def script(B):
        with B.fn("f", sig(u32, p=ptr(array(u8, 3)), i=u32)) as (p, i):
            x = B.var(u32)
            B.op.cmp(i, 1)
            B.op.ldrex(x, B.at(u32, p, 4))
            B.op.adc(x, x, x)
            B.ret(x)

    spasm.build(script, "armv7m")
    monkeypatch.setattr(shorten, "_live_after", lambda code, edges: [0] * len(code))
    with pytest.raises(spasm.Error, match="flags"):
        spasm.build(script, "armv7m")


@pytest.mark.parametrize("target", ["x86_64", "armv7"])
def test_no_wrong_home_gets_past_it(target, monkeypatch):
    """One life in turn is moved to another register. Whatever then builds must give what the model gives."""
    program, sound, rng, caught = generate(3, target), allocate.Allocator.rewrite, random.Random(1), 0

    def rewrite(self):
        lives = [life for life in dict.fromkeys(self.lives.values()) if life.home and len(life.choices) > 1]
        if lives and rng.random() < 0.4:
            life = rng.choice(lives)
            life.home = rng.choice(life.choices)
        return sound(self)

    monkeypatch.setattr(allocate.Allocator, "rewrite", rewrite)
    for _ in range(30):
        try:
            obj = build([program], target)
        except spasm.Error as error:
            assert "internal error" in error.message
            caught += 1
        else:
            assert not fault_in_machine({program: obj})
    assert 5 < caught < 30
