"""Naked functions, symbol kinds, atomics, and the frames that kernels need."""

import io
import re

import pytest
from elftools.elf.elffile import ELFFile

import spasm
from spasm import array, i8, i16, i32, i64, ptr, sig, struct, u8, u16, u32, u64, usize, void
from toolchain import C_PRELUDE, TOOLS, every_target, gcc, ld, run, run_with_c, tool, with_libc

NO_PAIRS = ("riscv32", "armv7m")
CPUS = [(target, None) for target in TOOLS] + [("aarch64", "armv8.1-a")]


def texts(obj, function):
    return [line.text for line in obj._contents.lines[function] if line.size]


@pytest.mark.parametrize(("target", "cpu"), CPUS)
def test_atomics_change_their_own_bytes_and_return_the_old_value(target, cpu):
    B, checks = spasm.require(target, cpu), []
    for kind in [u8, i8, u16, i16, u32, i32, *[u64, i64] * (target not in NO_PAIRS)]:
        with B.fn(f"all_{kind}", sig(void, p=ptr(kind), seen=ptr(i64), x=kind)) as (p, seen, x):
            B.load_acquire(seen[0], p[1])
            B.fetch_add(seen[1], p[1], x)
            B.cas(seen[2], p[1], 1, 99)
            B.cas(seen[3], p[1], -7, x)
            B.xchg(seen[4], p[1], 5)
            B.fence()
            B.store_release(p[2], x)
        checks.append(f"""{{ void all_{kind}({kind} *, i64 *, {kind}); {kind} p[4] = {{1, -4, 2, 3}}; i64 s[5];
            all_{kind}(p, s, -3); {kind} a = -4, b = -7, c = -3;
            if (s[0] != a || s[1] != a || s[2] != b || s[3] != b || s[4] != c) return {len(checks) + 1};
            if (p[0] != 1 || p[1] != 5 || p[2] != c || p[3] != 3) return {len(checks) + 101}; }}""")
    assert (
        run_with_c(target, f"{C_PRELUDE} int main(void) {{ {''.join(checks)} return 0; }}", B.finish().elf()).returncode
        == 0
    )


@with_libc
def test_atomics_hold_against_those_of_c_in_another_thread(target):
    B = spasm.require(target)
    Counts = struct("counts", wide=u64, word=u32, byte=u8, other=u8)
    with B.fn("bump", sig(void, p=ptr(Counts))) as (p,):
        B.fetch_add(B.var(u64), p.wide, 0x100000001)
        B.fetch_add(B.var(u8), p.byte, 1)
        old, seen = B.var(u32), B.var(u32)
        with B.loop():
            B.load_acquire(old, p.word)
            B.add(seen, old, 1)
            B.cas(seen, p.word, old, seen)
            B.break_(seen == old)
    main = """#include <pthread.h>
    struct { _Alignas(8) unsigned long long wide; unsigned word; volatile unsigned char byte, other; } c;
    void bump(void *);
    void *work(void *p) { for (int i = 0; i < 100000; i++) bump(&c); return p; }
    int main(void) {
        pthread_t t; pthread_create(&t, 0, work, 0);
        for (int i = 0; i < 100000; i++)
            { __sync_fetch_and_add(&c.wide, 1); __sync_fetch_and_add(&c.word, 1); c.other++; }
        pthread_join(t, 0);
        return c.wide != 100000 * 0x100000002 || c.word != 200000 || c.byte != 100000 % 256 || c.other != c.byte;
    }"""
    assert run_with_c(target, main, B.finish().elf(), libc=True).returncode == 0


@every_target
def test_a_naked_function_is_its_body_alone(target):
    B = spasm.require(target)
    with B.fn("empty", naked=True):
        B.pause()
    with B.fn("sum", sig(i32, a=i32, b=i32), naked=True) as (a, b):
        B.add(a, b)
        B.ret(a)
    obj = B.finish()
    assert len(texts(obj, "empty")) == 1
    assert spasm.Machine(obj).call("sum", 40, 2) == 42


@every_target
@pytest.mark.parametrize("need", ["local", "spill", "call"])
def test_a_naked_function_that_needs_the_stack_is_refused(target, need):
    B = spasm.require(target)
    B.extern("other", sig(void))
    with B.fn("f", naked=True):
        values = [B.local(u32)] if need == "local" else [B.var(u32) for _ in range(1 if need == "call" else 30)]
        for value in values:
            B.mv(value, 1)
        if need == "call":
            B.call("other")
        for value in values:
            B.mv(B.at(u32, 0x1000), value)
    with pytest.raises(spasm.Error, match=r"test_kernel_code.py:\d+: .*naked function has no"):
        B.finish()


@every_target
def test_weak_hidden_and_noreturn(target):
    B = spasm.require(target)
    B.extern("absent", sig(i32), weak=True)
    B.extern("stop", sig(void), noreturn=True)
    secret = B.data("secret", i32, 40, hidden=True)
    with B.fn("default_", sig(i32), weak=True):
        B.ret(100)
    with B.fn("f", sig(i32)):
        with B.if_(B.addr("absent") == 0):
            result = B.call("default_")
            B.add(result, secret)
            B.ret(result)
        B.call("stop")
    elf = B.finish().elf()
    symbols = {s.name: s for s in ELFFile(io.BytesIO(elf)).get_section_by_name(".symtab").iter_symbols()}
    assert symbols["secret"]["st_other"]["visibility"] == "STV_HIDDEN"
    main = "int f(void); void stop(void) { for (;;); } int default_(void) { return 2; } int main(void) { return f(); }"
    assert run_with_c(target, main, elf).returncode == 42


def test_a_noreturn_function_cannot_return():
    B = spasm.require("x86_64")
    with B.fn("falls", sig(void), noreturn=True):
        B.pause()
    assert texts(B.finish(), "falls") == ["pause", "ud2"]
    with B.fn("returns", sig(void), noreturn=True):
        B.ret()
    with pytest.raises(spasm.Error, match="noreturn"):
        B.finish()


@every_target
@pytest.mark.parametrize("size", [5000, 12288, 100_000])
def test_a_large_frame_touches_every_page_on_its_way_down(target, size):
    B = spasm.require(target)
    with B.fn("f", sig(u8)):
        room = B.local(array(u8, size))
        B.mv(room[0], 7)
        B.ret(room[0])
    trace = spasm.Machine(B.finish()).trace("f")
    touched = [address for step in trace for kind, address, _ in step.accesses if kind == "write"]
    assert trace.result == 7 and touched[0] - min(touched) > size - 4200
    assert all(min(touched[:n]) - touched[n] <= 4096 for n in range(1, len(touched)))


@every_target
def test_frame_pointers_make_a_chain(target):
    def record(B):
        B.extern("walk", sig(i32, frame=usize))
        with B.fn("inner", sig(i32)):
            B.ret(B.call("walk", getattr(B, B._target.frame_pointer.name.upper())))
        with B.fn("outer", sig(i32, x=i32)) as (x,):
            values = [B.var(i32, x) for _ in range(20)]
            result = B.call("inner")
            for value in values:
                B.add(result, value)
            B.ret(result)

    obj = spasm.build(record, target, frame_pointers=True)
    link, back = (-2, -1) if "riscv" in target else (0, 1)
    main = f"""int outer(int), main(void);
    int walk(char **frame) {{
        char **up = (char **)frame[{link}];
        return (frame[{back}] - (char *)outer + 0ul < {obj._contents.symbols["outer"].size})
            + 2 * (up[{back}] - (char *)main + 0ul < 200);
    }}
    int main(void) {{ return outer(1) + 1; }}"""
    assert run_with_c(target, main, obj.elf()).returncode == 24


@pytest.mark.parametrize(("target", "report", "note"), [
    ("x86_64", "cet-report=error", "IBT"), ("i386", "cet-report=error", "IBT"), ("aarch64", "force-bti", "BTI"),
])  # fmt: skip
def test_landing_pads_are_where_indirect_jumps_land(target, report, note, tmp_path):
    def record(B):
        with B.fn("pick", sig(i32, x=i32)) as (x,):
            with B.switch(x):
                for case in range(5):
                    with B.case(case):
                        B.ret(case + 10)
            B.ret(0)
        with B.fn("f", sig(i32, x=i32)) as (x,):
            B.tail(B.var(ptr(sig(i32, x=i32)), B.addr("pick")), x)

    obj = spasm.build(record, target, landing_pads=True)
    assert sum(text.startswith(("endbr", "bti")) for text in texts(obj, "pick")) == 6
    (tmp_path / "a.o").write_bytes(obj.elf())
    run(*ld(target), "--fatal-warnings", "-z", report, "-e", "f", "a.o", cwd=tmp_path)
    assert note in run(tool(target, "readelf"), "-n", "a.out", cwd=tmp_path)
    if target == "aarch64":  # qemu checks the pads, once every object has the note
        main = 'int f(int); void _start(void) { register long r asm("x0") = f(3); asm("mov x8, 93; svc 0" :: "r"(r)); }'
        options = ["-O1", "-static", "-nostdlib", "-mbranch-protection=bti", "-xc", "-", "-xnone", "a.o"]
        run(*gcc(target), *options, cwd=tmp_path, input=main)
        assert run("sh", "-c", "qemu-aarch64 -cpu max a.out; echo $?", cwd=tmp_path) == "13\n"


@every_target
def test_integer_code_keeps_to_integer_registers_and_its_own_frame(target):
    B = spasm.require(target)
    Big = struct("big", bytes=array(u8, 200))
    B.extern("other", sig(Big, x=Big))
    with B.fn("f", spasm.variadic(sig(u64, x=Big))) as (x,):
        values = [B.va_arg(u64) for _ in range(40)]
        B.mv(x, B.call("other", x))
        for value, op in zip(values, [B.popcnt, B.div, B.bswap, B.mul] * 10, strict=True):
            op(values[0], value)
        B.ret(values[0])
    code = "\n".join(texts(B.finish(), "f"))
    assert not re.search(r"\b([xyz]mm\d+|[dqv]\d+|f[ast]\d+|[xw]18|gp|tp)\b|sp - |sp, #-\d+\]$|-\d+\(sp\)", code, re.M)


@pytest.mark.parametrize(("target", "cpu", "abi"), [
    ("riscv64", "rv64imac", "lp64"), ("riscv64", "rv64gc", "lp64"), ("riscv32", "rv32imac", "ilp32"),
])  # fmt: skip
def test_soft_float_objects_link_with_those_of_gcc(target, cpu, abi):
    B = spasm.require(target, cpu, abi)
    with B.fn("f", sig(u32, p=ptr(u32))) as (p,):
        B.fetch_add(p[1], p[0], 2)
        B.ret(p[0])
    main = "unsigned f(unsigned *); int main(void) { unsigned x[2] = {40}; return f(x); }"
    assert run_with_c(target, main, B.finish().elf(), options=[f"-march={cpu}", f"-mabi={abi}"]).returncode == 42
