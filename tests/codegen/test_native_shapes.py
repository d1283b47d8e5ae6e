"""Statements of one shape share their analysis, and that must change no byte, effect or error."""

import random
from itertools import product

import iced_x86 as iced
import pytest

import spasm
from spasm import const, f32, i16, ptr, sig, u8, u32, u64, usize, vec
from spasm.lower import native as lowering
from spasm.lower.templates import Template
from spasm.plugins import find_target
from spasm_x86.encoding.effects import effects_of
from spasm_x86.encoding.encode import Encoder
from spasm_x86.encoding.forms import EDGES, IMMEDIATES, MNEMONICS, all_forms, kinds_of, set_immediate

# Not from EDGES, so that a missing edge shows.
LITERALS = sorted(
    {*range(-3, 20), 31, 32, 33, 63, 64, 65, 100, 1000, 70000}
    | {
        sign * (2**bits - less) + step
        for bits in (7, 8, 15, 16, 31, 32, 63, 64)
        for less in (0, 128, 2**31)
        for sign in (1, -1)
        for step in (-2, -1, 0, 1)
    }
)
# r is a word, n an integer of any size, v a vector, f a float, R a machine register, m memory and k a literal.
X86 = """add r,k|add n,k|and R,k|mov n,k|mov m,k|add m,r|sub r,m|mov r,m|xor r,r|sub n,n|sbb r,r|xor R,r|shl n,k|rol r,k
    |shl r,n|shld r,r,k|imul r,r,k|imul r,k|mul r|xchg r,r|test n,k|cmp m,k|setc n|cmovz r,r|bt r,k|lea r,m|pxor v,v
    |pshufd v,v,k|vpternlogd v,v,v,k|pblendvb v,v,v|pinsrd v,n,k|movups v,m|sqrtss f,f|movzx r,n|cmpxchg m,r"""
ARM32 = (
    """add r,r,k|eor r,r,r|mov r,k|movt r,k|ldr r,m|str n,m|adds R,r,r|umull r,r,r,r|ldrd r,r,m|lsl n,r,k|mul n,n,n"""
)
RISCV = """addi r,r,k|xor r,r,r|li n,k|lw r,m|sw n,m|add R,r,n|slli r,r,k|c.and r,r|amoadd.w r,r,m|fadd.s f,f,f"""
STATEMENTS = {
    "x86_64": ("AX CX SI", X86),
    "i386": ("AX CX", X86),
    "aarch64": (
        "X0 X9",
        "add r,r,k|eor r,r,r|movk r,k|ldr r,m|str n,m|adds R,r,r|ldp r,r,m|eor v,v,v|fadd f,f,f|mov n,k",
    ),
    "armv7": ("R0 R5", ARM32 + "|veor v,v,v|addeq r,r,r"),
    "armv7m": ("R0 R5", ARM32),
    "riscv64": ("A0 T1", RISCV),
}


def outcome(target, seed):
    """The listing of a random function, or its error."""
    rng, (registers, statements) = random.Random(seed), STATEMENTS[target]
    mnemonic, kinds = rng.choice(statements.split("|")).split()

    def script(B):
        with B.fn("f", sig(usize, p=ptr(usize), q=ptr(const(u32)), i=usize)) as (p, q, i):
            pools = {"r": [usize, usize], "n": [u8, i16, u32, usize], "v": [vec(u32, 4)] * 2, "f": [f32, f32]}
            pools = {kind: [B.var(T, 0) for T in types] for kind, types in pools.items() if kind in kinds}
            variables = [x for pool in pools.values() for x in pool]
            pools["R"] = [getattr(B, name) for name in registers.split()]
            pools["m"] = [p[0], p[0], p[1], p[i], p[i + 1], p[5000], q[0], B.at(u32, p), B.local(usize)]
            pools["k"] = rng.choice([LITERALS, range(4), range(4), (0, 1, 7, 255)])
            for _ in range(2):
                getattr(B.op, mnemonic)(*(rng.choice(pools[kind]) for kind in kinds.split(",")))
            for x in rng.sample(variables, len(variables) // 2):
                B.mv(B.local(x._spasm_value.type), x)
            B.ret(i)

    try:
        return spasm.build(script, target).listing()
    except spasm.Error as error:
        return f"refused: {error}"


@pytest.mark.parametrize("name", STATEMENTS)
def test_templates_change_no_listing_and_no_error(name, monkeypatch):
    seeds, uses, filled = range(500 if name == "x86_64" else 120), [], Template.filled
    monkeypatch.setattr(Template, "filled", lambda *given: uses.append(1) or filled(*given))
    shared = [outcome(name, seed) for seed in seeds]
    monkeypatch.setattr(lowering, "key_of", lambda *_: None)
    assert shared == [outcome(name, seed) for seed in seeds]
    assert len(uses) > len(seeds) / 8
    assert 0 < sum(text.startswith("refused") for text in shared) < len(seeds) * 0.7


@pytest.mark.parametrize(
    ("name", "registers"),
    [
        ("aarch64", "x1 w2 sp xzr"),
        ("armv7", "r1 r9 sp pc"),
        ("armv7m", "r1 r9 sp pc"),
        ("riscv64", "a0 sp zero"),
        ("riscv32", "a0 sp zero"),
    ],
)
def test_a_range_of_literals_is_taken_or_refused_alike(name, registers):
    native, taken = find_target(name).native, 0

    def effects(text):
        try:
            return native.effects(text)
        except spasm.Error:
            return None

    for (mnemonic, values), count in product(native.literal_ranges.items(), (1, 2)):
        for operands in product(registers.split(), repeat=count):
            stem = f"{mnemonic} {', '.join(operands)}, {'#' * (not name.startswith('riscv'))}"
            first, *rest = (effects(f"{stem}{value}") for value in (values[0], 0, 1, 16, 257, values[-1]))
            # A statement that moves the stack has no template.
            assert [x and x._replace(grows=None) for x in rest] == [first and first._replace(grows=None)] * 5, stem
            taken += first is not None
    assert taken > 3


def test_a_literal_too_long_to_print_is_refused():
    with pytest.raises(spasm.Error, match="at most 64 bits"):
        spasm.build(lambda B: (B.fn("f", regs="AX"), B.op.add(B.AX, 10**5000)), "x86_64")


def test_a_conditional_return_is_judged_in_each_function():
    def script(B):
        with B.fn("bare", naked=True):
            B.asm("bxeq lr")
            B.asm("bx lr")
        with B.fn("framed", sig(u64)):
            B.asm("bxeq lr")
            B.ret(B.mv(B.local(u64), 0))

    with pytest.raises(spasm.Error, match="skip the epilogue"):
        spasm.build(script, "armv7")


def test_a_variable_is_confined_in_each_function():
    def script(B):
        for name in "fg":
            with B.fn(name, sig(u32)):
                wide = B.var(vec(u32, 16), 0)
                B.asm("pxor ${v:x}, ${v:x}", v=wide)  # which cannot name the zmm16 that it would get
                B.ret(0)

    assert spasm.build(script, "x86_64").listing().count("pxor xmm0, xmm0") == 2


STEMS = """add al,|add ax,|add eax,|add rax,|sub cl,|sub cx,|sub ecx,|sub r9,|mov dl,|mov dx,|mov edx,|mov rdx,
    |movabs rdx,|test eax,|test rbx,|push|int|ret|shl eax,|sar cl,|shld eax, ebx,|imul ax,|imul rsi, rdi,|bt eax,|in al,
    |enter 8,|aam|lock or word ptr [ebx + 300],|mov qword ptr [rip + 8],|cmp byte ptr fs:[eax],|jmp 8,|extrq xmm1, 3,
    |xabort|vpternlogd zmm1, zmm2, zmm3,|vpermil2ps xmm0, xmm1, xmm2, xmm3,|vpshufd zmm1 {k1}, [eax + 64],
    |cmpltps xmm0, xmm1,"""


@pytest.mark.parametrize("name", ["x86_64", "i386"])
def test_a_literal_gets_what_a_search_of_its_own_would_find(name):
    target, rng = find_target(name), random.Random(8)
    shared, alone = type(target.native)(target), Encoder(target.bits)

    def searched(text):
        code, ins = alone.encodings(text)[0]
        return code, effects_of(ins, target.registers)

    def attempt(find, text):
        try:
            return find(text)
        except spasm.Error as error:
            return error.message

    for stem in STEMS.split("|"):
        for value in rng.sample(LITERALS, len(LITERALS)):
            text = f"{stem.strip()} {value}"
            assert attempt(lambda text: (shared.encode(text), shared.effects(text)), text) == attempt(searched, text)
    assert len(shared.encoder.known) < len(alone.known) / 2


def test_no_form_has_effects_that_vary_within_a_class():
    target, checked = find_target("x86_64"), 0
    values = sorted({*range(6), 9, 15, 16, 17, 31, 32, 64, 127, 128, 254, 255})
    for form in {form.code: form for forms in all_forms().values() for form in forms}.values():
        kinds = kinds_of(form)
        if not kinds or kinds[-1] != "IMM8" or not form.mode64:
            continue
        ins, seen = iced.Instruction(), {}
        ins.code, ins.code_size = form.code, iced.CodeSize.CODE64
        for at, kind in enumerate(kinds[:-1]):
            if kind in IMMEDIATES:
                set_immediate(ins, at, kind, 8)
            else:
                ins.set_op_register(at, (iced.Register.XMM1 if "MM" in kind else iced.Register.EDX) + at)
        for value in values:
            set_immediate(ins, len(kinds) - 1, "IMM8", value)
            effects = effects_of(ins, target.registers)
            kind = target.native.literal_class(MNEMONICS[form.mnemonic], value)
            assert kind is None or seen.setdefault(kind, effects) == effects, (form.instruction_string, value)
        checked += 1
    assert checked > 400 and len(EDGES) < 40
