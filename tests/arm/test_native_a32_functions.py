"""Whole functions with native instructions on armv7, run under qemu."""

import re

import pytest

import spasm
from spasm import array, const, f32, ptr, sig, u8, u32, vec, void
from spasm.plugins import find_target
from toolchain import clang, run, run_with_c, tool

WORDS4, WORDS2, FLOATS4 = vec(u32, 4), vec(u32, 2), vec(f32, 4)


def program(B):
    table = B.data("table", array(u32, 4), [10, 20, 30, 40], export=False)
    B.data("padding", array(u8, 70000), bytes([1]) * 70000, export=False)
    B.data("far", u32, 7, export=False)
    shared = B.data("shared", u32, 5)

    for name, kind, count in (("spill_q", WORDS4, 40), ("spill_d", WORDS2, 40), ("spill_far", WORDS4, 80)):
        with B.fn(name, sig(void, p=ptr(kind))) as (p,):
            copies = [B.var(kind, p[0]) for _ in range(count)]
            total, local = B.var(kind, 0), B.local(kind)
            B.op.cmp(p, 0)
            for copy in copies:
                B.op.vadd_i32(total, total, copy)
            B.mv(local, total)
            B.op.moveq(p, 0)  # the flags have outlived the spills
            B.mv(p[0], local)

    with B.fn("lanes", sig(u32, p=ptr(FLOATS4), by=f32)) as (p, by):
        a, b, word = B.var(FLOATS4), B.var(FLOATS4), B.var(u32)
        B.op.vld2_32([a, b], p[0])
        B.op.vmul_f32(a, a, by)
        B.asm("vmla.f32 $a, $b, $b[3]\n vst1.32 {$a}, [$p]!\n vcvt.u32.f32 $a, $a", a=a, b=b, p=p)
        B.asm("vpadd.i32 ${a:lo}, ${a:lo}, ${a:hi}\n vmov.32 $word, $a[$n]", a=a, word=word, n=1)
        B.ret(word)

    with B.fn("memory", sig(u32, i=u32)) as (i,):
        kept = [B.var(u32, i) for _ in range(16)]
        a, b, c, local = B.var(u32), B.var(u32), B.var(u32, 1), B.local(array(u32, 1200))
        B.op.ldrd(a, b, table[i])
        B.op.str(a, local[1100])
        B.op.cmp(i, 2)
        B.op.ldreq(c, local[1100])
        B.op.movne(b, 0)
        B.op.mla(c, c, b, c)
        B.op.adr(a, B.addr(table))
        B.op.ldm(a, [b, a])
        for value in (a, b, *kept):
            B.add(c, value)
        B.op.ldr(a, shared)
        B.op.adr(b, "far")
        B.op.ldr(b, B.at(u32, b))
        B.op.mla(c, a, b, c)
        B.ret(c)

    with B.fn("swap64", sig(u32, p=ptr(u32), x=u32)) as (p, x):
        low, high, failed = B.var(u32), B.var(u32), B.var(u32)
        with B.blk() as retry:
            B.op.ldrexd(low, high, p[0])
            B.op.strexd(failed, high, x, p[0])
            B.op.cmp(failed, 0)
            B.op.bne(retry)
        B.ret(low)

    with B.fn("control", sig(u32, x=u32)) as (x,):
        to = B.var(u32)
        with B.blk() as skipped:
            B.op.adr(to, skipped.end)
            B.op.bx(to)
            B.mv(x, 0)
        B.mv(B.R7, 20)
        B.op.svc(0)  # getpid
        B.op.cmp(B.R0, 0)
        B.op.addgt(x, x, 1)
        B.mv(B.R0, x)
        B.op.blx("twice")
        B.op.veor(B.Q4, B.Q4, B.Q4)
        B.ret(B.R0)

    B.extern("twice", sig(u32, x=u32))


MAIN = """
typedef unsigned u32;
void spill_q(void *), spill_d(void *), spill_far(void *);
u32 lanes(float *, float), memory(u32), swap64(void *, u32), control(u32);
u32 twice(u32 x) { return 2 * x; }
static struct __attribute__((packed, aligned(8))) { char odd; u32 v[4]; } s = {0, {1, 2, 3, 4}};
static float f[8] = {1, 2, 3, 4, 5, 6, 7, 8};
static unsigned long long pair = 0x200000001;
int main(void) {
    spill_q((char *)&s + 1), spill_d((char *)&s + 1), spill_far((char *)&s + 1);
    if (s.v[0] != 128000 || s.v[1] != 256000 || s.v[2] != 9600 || s.v[3] != 12800) return 1;
    if (lanes(f, 2) != 58 + 78 || f[0] != 18 || f[3] != 78) return 2;
    if (memory(2) != 30 * 41 + 30 + 32 + 35 || memory(0) != 1 + 30 + 35) return 3;
    if (swap64(&pair, 9) != 1 || pair != 0x900000002) return 4;
    register double kept __asm__("d8") = 1.5;
    __asm__ volatile("" : "+w"(kept));
    if (control(20) != 42) return 5;
    __asm__ volatile("" : "+w"(kept));
    return kept == 1.5 ? 0 : 6;
}
"""


@pytest.fixture(scope="module")
def built():
    return spasm.build(program, "armv7")


def test_natives_run_among_portable_code(built):
    assert run_with_c("armv7", MAIN, built.elf()).returncode == 0


@pytest.mark.parametrize("assembler", ["gnu", "clang"])
def test_their_assembly_runs_too(built, assembler, tmp_path):
    (tmp_path / "a.s").write_text(built.assembly())
    run(*([tool("armv7", "as")] if assembler == "gnu" else [*clang("armv7"), "-c"]), "a.s", "-o", "a.o", cwd=tmp_path)
    assert run_with_c("armv7", MAIN, (tmp_path / "a.o").read_bytes()).returncode == 0


def test_the_selector_writes_only_what_the_strict_encoder_agrees_with(built):
    code = built._contents.sections[".text"].data
    for line in (line for lines in built._contents.lines.values() for line in lines):
        if line.size == 4 and not line.text.startswith("b"):
            assert find_target("armv7").native.encode(line.text) == code[line.offset : line.offset + 4]


@pytest.mark.parametrize("offset", [-32768, -32752, 0, 32767, 32768])
def test_a_near_address_may_have_any_offset(offset):
    B = spasm.require("armv7")
    start = B.data("start", u8, 1, export=False)
    with B.fn("distance", sig(u32)):
        to = B.var(u32, B.addr(B.at(u8, B.addr(start), offset)))
        B.sub(to, B.addr(start))
        B.ret(to)
    main = f"int distance(void); int main(void) {{ return distance() != {offset}; }}"
    assert run_with_c("armv7", main, B.finish().elf()).returncode == 0


def test_only_an_address_from_the_got_needs_a_word_and_it_is_marked(built, tmp_path):
    (tmp_path / "a.o").write_bytes(built.elf())
    shown = run(tool("armv7", "objdump"), "-dr", tmp_path / "a.o")
    assert len(re.findall(r"\.word.*\n.*R_ARM_GOT_PREL\s+shared\n.*\tldr\t", shown)) == shown.count(".word") == 1
    assert shown.count("R_ARM_MOVW_PREL_NC") == shown.count("R_ARM_MOVT_PREL") == 3
    assert spasm.Machine(built, stubs={"twice": lambda x: 2 * x}).call("memory", 0) == 66


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ldrd $x, [$p]", "neighbours"),
        ("ldrd $x, r3, [$p]", "neighbours"),
        ("ldm $p, {$x, $x}", "neighbours"),
        ("ldm $p, {$x-r9}", "neighbours"),
        ("mov ${x:lo}, $p", "no view"),
        ("ldr $x, $m, #4", "last operand"),
        ("str $x, $m", "const"),
        ("vmov.32 $x, $v[4]", "lanes 0 to"),
        ("b .+8", "name a block"),
        ("bxeq lr\n mov r4, #0", "epilogue"),
    ],
)
def test_bad_operands_are_refused_at_their_line(text, message):
    B = spasm.require("armv7")
    with B.fn("f", sig(void, x=u32, p=ptr(const(u32)))) as (x, p):
        given = {"x": x, "p": p, "m": p[0], "v": B.var(WORDS4, 0)}
        B.asm(text, **{name: given[name] for name in re.findall(r"\$\{?(\w)", text)})
    with pytest.raises(spasm.Error, match=message) as caught:
        B.finish()
    assert "B.asm(text" in str(caught.value)
