"""Native RISC-V instructions: pseudo-instructions, refusals, effects, and programs that run under qemu."""

import io
import random
import re
import subprocess

import pytest
from elftools.elf.elffile import ELFFile

import spasm
from riscv_samples import assembled, both_widths, gnu_as, is_reserved, operands, spell, vector_samples
from spasm import array, bool_, const, f32, f64, ptr, sig, u8, u16, u32, usize, vec, void
from spasm.plugins import find_target
from spasm_riscv import frame
from spasm_riscv.encoding.encode import table, vector_table
from spasm_riscv.encoding.fields import VTYPES
from spasm_riscv.encoding.vector_opcodes import span
from spasm_riscv.select import vectors
from toolchain import C_PRELUDE, clang, gcc, ld, need, run, run_with_c

both_targets = pytest.mark.parametrize("target", ["riscv64", "riscv32"])
WORDS, MASK = vec(u32, 4), vec(bool_, 16)


def encoded(xlen, text):
    try:
        return spasm.encode(f"riscv{xlen}", text)
    except spasm.Error:
        return None


def assert_like_gnu_as(texts, xlen, folder):
    code = assembled(texts, xlen, True, folder)
    for text in texts:
        ours = spasm.encode(f"riscv{xlen}", text)
        assert ours == code.read(len(ours)), text
    assert len(code.read()) < 4


def cpu(xlen, vlen):
    """One that fills the lanes that it need not keep."""
    return f"rv{xlen},v=true,vext_spec=v1.0,vlen={vlen},rvv_ta_all_1s=true,rvv_ma_all_1s=true"


@pytest.fixture
def status(monkeypatch):
    """The exit status of a C program, on a CPU with vector registers of `vlen` bits."""

    def status(B, main, vlen=128):
        monkeypatch.setenv("QEMU_CPU", cpu(B.target.bits, vlen))
        return run_with_c(B.target.name, C_PRELUDE + main, B.finish().elf()).returncode

    return status


def listing(body, signature=None):
    B = spasm.require("riscv64")
    with B.fn("f", signature or sig(void, p=ptr(u32))) as (p,):
        body(B, p)
    return B.finish().listing()


@both_widths
def test_pseudo_instructions_match_gnu_as(xlen, tmp_path):
    rng = random.Random(xlen)
    numbers = [sign * (1 << bit) + by for bit in range(xlen) for sign in (1, -1) for by in (0, 1, 2047, 2048)]
    numbers += [rng.getrandbits(rng.randrange(xlen)) << rng.randrange(xlen) & (1 << xlen) - 1 for _ in range(300)]
    texts = [f"li {rng.choice(['a0', 't3', 'sp'])}, {n}" for n in [*numbers, (1 << xlen) - 1, (1 << xlen - 1) - 1]]
    for name in ("vmslt", "vmsltu", "vmsge", "vmsgeu"):
        texts += [f"{name}.vi v1, v2, {n}{mask}" for n in (-15, 0, 1, 16) for mask in ("", ", v0.t")]
    texts += [f"{name}.vx v1, v2, a0{mask}" for name in ("vmsge", "vmsgeu") for mask in ("", ", v0.t")]
    texts += [f"vsetvli a0, a1, {vtype}" for vtype in ("e16", "e8,m4", "e32, mf2, ta", "e64, m8, ma")]
    assert_like_gnu_as(texts, xlen, tmp_path)


@both_widths
def test_fuzzed_text_is_refused_or_right(xlen, tmp_path):
    rng = random.Random(xlen)
    rows = [(name, row) for name, rows in (table(xlen, True) | vector_table()).items() for row in rows]
    junk = [*",()-+.{}[]%$:;#0 19xv\0é", "", "", "v0.t", "zero", "e8", "0x", "9" * 30, "<ref>", ", 1", "<unmasked>"]
    taken = []
    for name, row in rng.choices(rows, k=2500):
        text = spell(name, operands(row, rng), rng)
        at = rng.randrange(len(name) - 1 + 2 * (rng.random() < 0.97), len(text) + 2)
        text = text[:at] + rng.choice(junk) + text[at + rng.randrange(3) :]
        if encoded(xlen, text) and not re.match(r"(c\.)?[jb]", text):  # GNU as reads a distance as an address
            taken.append(text)
    assert 100 < len(taken) < 2000
    assert_like_gnu_as(taken, xlen, tmp_path)


def test_vector_overlaps_are_refused_as_llvm_does():
    rng = random.Random(1)
    texts = [
        re.sub(r"\bv\d+\b(?!\.t|$)", lambda _: rng.choice(["v0", "v8", "v8", "v16"]), text)
        for text in vector_samples(rng, 2)
        if not text.startswith("vset")
    ]
    command = [need("llvm-mc", "llvm"), "--triple=riscv64", "--mattr=+v,+d"]
    errors = subprocess.run(command, input="\n".join([*texts, ""]), capture_output=True, text=True).stderr
    refused = [texts[int(n) - 1] for n in re.findall(r":(\d+):\d+: error: The destination", errors)]
    assert len(refused) > 200
    # LLVM 14 also objects to a wide source that is the result, which the specification allows.
    assert [text for text in refused if not is_reserved(text) and not re.match(r"vf?w\w+\.w|vf?n|vf?wred", text)] == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("vadd.vw v1, v2, v3", "did you mean"),
        ("csrr a0, mstatos", "did you mean .*mstatus"),
        ("csrr a0, cycleh", "CSR of RV64"),
        ("csrwi satp, 32", "from 0 to 31"),
        ("vadd.vi v1, v2, 16", "from -16 to 15"),
        ("vmslt.vi v1, v2, -16", "from -15 to 16"),
        ("vadd.vv v0, v1, v2, v0.t", "holds the mask"),
        ("vadd.vv v3, v1, v2, v1.t", "v0.t"),
        ("vrgather.vv v1, v1, v2", "cannot overlap"),
        ("vwadd.vv v2, v2, v4", "cannot overlap"),
        ("vmv2r.v v1, v2", "multiple of 2"),
        ("vlseg4e8.v v30, (a0)", "past v31"),
        ("vle8.v v1, 4(a0)", "no offset"),
        ("vsetvli a0, a1, e128, m1", "such as e32"),
        ("li a0, 0x10000000000000000", "does not fit"),
        ("call 8", "takes a block"),
        (".word 0", "directive"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(spasm.Error, match=message):
        spasm.encode("riscv64", text)


@both_widths
def test_effects_hold_in_unicorn(xlen):
    """Nothing but the writes changes, and nothing but the reads matters."""
    import unicorn
    from unicorn import riscv_const

    target, rng = find_target(f"riscv{xlen}", None), random.Random(xlen)
    uc = unicorn.Uc(unicorn.UC_ARCH_RISCV, getattr(unicorn, f"UC_MODE_RISCV{xlen}"))
    target.emulation.prepare(uc)
    uc.mem_map(0, 1 << 22)
    registers = [r for r in target.register_file.values() if r.bank != "vector" and r is not target.zero]
    numbers = {r: getattr(riscv_const, f"UC_RISCV_REG_{r.name.upper()}") for r in registers}
    memory, other_memory, ran = rng.randbytes(0x4000), rng.randbytes(0x4000), 0

    def random_state():
        return {r: rng.randrange(0x1000, 0x3000, 8) if r.bank == "int" else rng.getrandbits(64) for r in registers}

    def step(at, state, contents=memory):
        uc.mem_write(0, contents)
        uc.reg_write_batch([(numbers[r], value) for r, value in state.items()])
        uc.emu_start(at, 1 << 22, count=1)
        after = dict(zip(registers, uc.reg_read_batch(list(numbers.values())), strict=True))
        return after, uc.mem_read(0, 0x4000), uc.reg_read(riscv_const.UC_RISCV_REG_PC)

    for n, (name, row) in enumerate((name, row) for name, rows in table(xlen, True).items() for row in rows):
        text, at = spell(name, operands(row, rng), rng), 0x200000 + 16 * n
        if row.extension not in "imafdc":
            continue
        effects, one = target.native.effects(text), random_state()
        other = random_state() | {r: one[r] for r in effects.reads}
        uc.mem_write(at, target.native.encode(text) + b"\1\0")
        try:
            (a, stored, pc), (b, *rest) = step(at, one), step(at, other)
        except unicorn.UcError:
            continue
        ran += 1
        assert {r for r in registers if a[r] != one[r]} <= {*effects.writes}, text
        assert [*(a[r] for r in effects.writes), stored, pc] == [*(b[r] for r in effects.writes), *rest], text
        assert effects.stores == effects.facts.stores and (effects.stores or stored == memory), text
        assert effects.facts.loads or step(at, one, other_memory)[0] == a, text
        assert effects.grows in (None, one[target.sp] - a[target.sp]), text
    assert ran > 280


def test_vector_effects_hold_in_qemu(tmp_path):
    """Each instruction runs twice, on registers that are the same only where the tables say that it reads."""
    rng, cases, lines = random.Random(1), [], [".globl _start", "_start: lla s0, states; lla s1, memory"]
    pool = {"w": "a3", "r": "s2"}
    for name, (row, *_) in vector_table().items():
        if name.startswith("vset") or len(row.fields) != row.arity or ".rtz" in name:  # qemu 7.2 crashes on .rtz
            continue
        shaped = [(at, field, 8 + 8 * n) for n, (at, field) in enumerate(f for f in row.fields if f[1].shape)]
        settings = [f"e{64 if 'vf8' in name else 32}, {lmul}, ta, ma" for lmul in ("m2", "m1", "mf2")]
        setting = next(s for s in settings if all(span(name, at, f.shape, VTYPES[s]) <= 8 for at, f, _ in shaped))
        values = {at: next((v for v in (pool.get(f.access), "(s1)", "fa0", 0) if f.place(v) is not None), f.values[0])
                  for at, f in row.fields} | {at: f"v{first}" for at, _, first in shaped}  # fmt: skip
        text = f"{name} {', '.join(str(values[at]) for at in range(row.arity))}".replace(", (", "(")
        read, written = {0}, set()
        for at, field, first in shaped:
            covered = set(range(first, first + span(name, at, field.shape, VTYPES[setting])))
            read |= covered if field.access != "w" else set()
            written |= covered if field.access != "r" else set()
        one = [rng.randbytes(16) for _ in range(32)]
        if re.match("v[ls][uo]x", name):
            one[16:24] = [bytes(16)] * 8  # offsets
        if name.startswith("vslidedown"):  # qemu keeps some masked-off lanes here, as it may
            one[0] = b"\xff" * 16
        other = [one[n] if n in read else rng.randbytes(16) for n in range(32)]
        cases.append((text, written, one, other))
        lines += [f"jal fill; vsetvli t0, zero, {setting}; {text}; jal dump"] * 2
    (tmp_path / "states").write_bytes(b"".join(b"".join(one + other) for _, _, one, other in cases))
    lines += ["li a0, 1; lla a1, states; sub a2, s0, a1; li a7, 64; ecall; li a0, 0; li a7, 93; ecall"]
    for label, move in (("fill: li s2, 8", "vl8re8.v"), ("dump:", "vs8r.v")):
        lines += [label, *(f"addi t0, s0, {16 * n}; {move} v{n}, (t0)" for n in range(0, 32, 8))]
        lines += ["addi s0, s0, 512"] * (label == "dump:") + ["ret"]
    lines += [".data", "memory: .fill 1024, 1, 65", f'states: .incbin "{tmp_path / "states"}"', ""]
    run(*gnu_as(64, True, tmp_path), input="\n".join(lines))
    run(*ld("riscv64"), "out.o", "-o", "main", cwd=tmp_path)
    command = [need("qemu-riscv64", "qemu-user"), "-cpu", cpu(64, 128), "./main"]
    dumped = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True, timeout=120).stdout
    assert len(dumped) == 1024 * len(cases) > 1024 * 600
    wrong = []
    for n, (text, written, one, _) in enumerate(cases):
        after = [dumped[at : at + 16] for at in range(1024 * n, 1024 * n + 1024, 16)]
        wrong += [(text, r) for r in range(32) if after[r] != (after[32 + r] if r in written else one[r])]
    assert not wrong


@both_targets
def test_scalars_symbols_and_blocks(target, status):
    B = spasm.require(target)
    table_, theirs = B.data("table", array(u32, 3), [5, 6, 7], export=False), B.extern("theirs", array(u32, 2))
    B.extern("twice", sig(u32, x=u32))
    with B.fn("f", sig(u32, p=ptr(u32), i=usize, x=f64)) as (p, i, x):
        crowd = [B.var(u32, n) for n in range(40)]
        total, t, at, byte = B.var(u32), B.var(u32), B.var(ptr(u32)), B.var(u8)
        B.local(array(u8, 8))
        far = B.local(array(u32, 2000))
        B.op.li(total, 0x12345678)
        B.op.sw(total, far[1999])
        B.op.lw(t, far[1999])
        B.op.sub(total, total, t)
        B.op.amoadd_w_aqrl(t, crowd[3], p[i])  # 20
        B.op.c_add(total, t)
        B.op.lw(t, table_[i])  # 6
        B.add(total, t)
        for load, symbol in ((B.op.lla, table_[2]), (B.op.la, theirs[1])):  # 7 and 9
            load(at, B.addr(symbol))
            B.op.c_lw(t, at[0])
            B.add(total, t)
        B.op.fmadd_d(x, x, x, x)
        B.op.fcvt_w_d(t, x, "rtz")  # 12
        B.op.addi(byte, t, 256)
        B.add(total, byte)
        B.mv(B.A0, total)
        B.op.call("twice")
        B.mv(total, B.A0)  # 108
        with B.blk() as skipped:
            B.op.lla(at, skipped.end)
            B.op.jr(at)
            B.mv(total, 0)
        with B.blk() as long:
            B.op.bgtu(total, B.ZERO, long.end)
            for _ in range(3):
                B.raw(bytes(2000))
            B.trap()
        for value in crowd:
            B.op.add(total, total, value)
        B.ret(total)
    with B.fn("onward", sig(u32, x=u32)) as (x,):
        B.op.addi(B.S1, x, 1)
        B.op.mv(B.A0, B.S1)
        B.op.tail("twice")
    with B.fn("leave", sig(void)):
        B.op.li(B.A0, 42)
        B.op.li(B.A7, 93)
        B.op.ecall()
    main = """u32 f(u32 *, usize, f64), onward(u32), theirs[2] = {8, 9}; void leave(void);
        u32 twice(u32 x) { return 2 * x; }
        int main(void) { u32 v[2] = {10, 20}; if (f(v, 1, 3) == 888 && v[1] == 23 && onward(4) == 10) leave(); }"""
    assert status(B, main) == 42


def sum_of_copies(target, lanes):
    """Adds 40 multiples of a vector that fills its registers, across a call."""
    B = spasm.require(target)
    B.extern("scramble", sig(void))
    with B.fn("f", sig(usize, p=ptr(u32))) as (p,):
        vl, first, setting = B.var(usize), B.var(vec(u32, lanes)), f"e32, m{lanes // 4}, ta, ma"
        B.op.vsetvli(vl, B.ZERO, setting)
        B.op.vle32_v(first, p[0])
        copies = [B.var(vec(u32, lanes), first) for _ in range(40)]
        for n, copy in enumerate(copies):
            B.op.vmul_vx(copy, copy, B.var(u32, n))
        B.call("scramble")
        total = B.var(vec(u32, lanes), 0)
        B.op.vsetvli(vl, B.ZERO, setting)
        for copy in copies:
            B.op.vadd_vv(total, total, copy)
        B.op.vse32_v(total, p[0])
        B.ret(vl)
    with B.fn("scramble", sig(void)):
        B.asm("vsetvli t0, zero, e8, m8, ta, ma\n" + "\n".join(f"vmv.v.i v{n}, 7" for n in (0, 8, 16, 24)))
    main = """usize f(u32 *); u32 v[300];
        int main(void) {
            for (int i = 0; i < 300; i++) v[i] = i;
            usize n = f(v);
            for (usize i = 0; i < 300; i++) if (v[i] != (i < n ? 780 * i : i)) return 0;
            return n / 4;
        }"""
    return B, main


@pytest.mark.parametrize(
    ("target", "lanes", "vlen"), [("riscv64", 4, 256), ("riscv64", 32, 1024), ("riscv64", 16, 128), ("riscv32", 8, 256)]
)
def test_copies_and_spills_keep_whole_registers(target, lanes, vlen, status):
    assert status(*sum_of_copies(target, lanes), vlen) == lanes * vlen // 512


@pytest.mark.parametrize("compiler", [gcc, clang])
def test_assembly_of_spills_gives_the_same_code(compiler, tmp_path):
    obj = sum_of_copies("riscv64", 8)[0].finish()
    run(*compiler("riscv64"), "-c", "-x", "assembler", "-", "-o", tmp_path / "out.o", input=obj.assembly())
    files = obj.elf(), (tmp_path / "out.o").read_bytes()
    ours, theirs = (ELFFile(io.BytesIO(data)).get_section_by_name(".text").data() for data in files)
    assert ours == theirs


def test_a_register_too_long_for_its_slot_traps(status, monkeypatch):
    for module in (frame, vectors):  # qemu has none that is too long for the real size
        monkeypatch.setattr(module, "SPILL_SIZE", 32)
    assert status(*sum_of_copies("riscv64", 4), 256) == 2
    assert status(*sum_of_copies("riscv64", 4), 512) == -4  # SIGILL


@pytest.mark.parametrize("vlen", [128, 512])
def test_mv_moves_its_bytes_and_keeps_the_setting(vlen, status):
    B, kinds = spasm.require("riscv64"), [vec(u8, 2), WORDS, vec(u16, 16), vec(f32, 32), vec(bool_, 32)]
    with B.fn("f", sig(usize, to=ptr(u8), source=ptr(u8))) as (to, source):
        vl, vtype = B.var(usize), B.var(usize)
        B.asm("vsetivli zero, 3, e16, m1, tu, ma")
        for n, kind in enumerate(kinds):
            local = B.local(kind)
            B.mv(local, B.var(kind, B.at(kind, source, 1)))
            B.mv(B.at(kind, to, 200 * n + 1), local)
        B.asm("csrr $vl, vl\ncsrr $vtype, vtype", vl=vl, vtype=vtype)
        B.add(vl, vtype)
        B.ret(vl)
    main = """usize f(u8 *, u8 *); u8 to[1000], from[200]; int sizes[] = {2, 16, 32, 128, 4};
        int main(void) {
            for (int i = 0; i < 200; i++) from[i] = i;
            int setting = f(to, from);
            for (int i = 0; i < 1000; i++) if (to[i] != (i % 200 <= sizes[i / 200] ? i % 200 : 0)) return 0;
            return setting;
        }"""
    assert status(B, main, vlen) == 3 + 0x88


@both_targets
def test_masks_segments_and_widening(target, status):
    B = spasm.require(target)
    with B.fn("f", sig(void, p=ptr(WORDS))) as (p,):
        x, y, z, small, odd = B.var(WORDS), B.var(WORDS), B.var(WORDS), B.var(MASK), B.var(MASK)
        wide, pair = B.var(vec(u32, 8)), B.var(vec(u32, 8))
        B.op.vsetivli(B.ZERO, 4, "e32", "m1", "ta", "mu")
        B.op.vlseg2e32_v([x, y], p[0])  # 0 2 4 6, and 1 3 5 7
        B.op.vmslt_vi(small, x, 3)
        B.op.vmsge_vx(odd, y, B.var(u32, 7))
        B.op.vadd_vi(x, y, 10, small)  # 11 13 4 6
        B.asm("vadd.vi $x, $x, 1, $odd.t", x=x, odd=odd)  # 11 13 4 7
        B.op.vmerge_vim(y, y, 0, small)  # 0 0 5 7
        B.op.vrsub_vi(y, y, 7)  # 7 7 2 0
        B.op.vrgather_vv(z, x, y)  # 0 0 4 11
        B.op.vwmulu_vv(wide, x, z)
        B.op.vncvt_x_x_w(z, wide)  # 0 0 16 77
        B.asm("vmv.v.v ${pair:r0}, $z\nvmv.v.v ${pair:r1}, $x", pair=pair, x=x, z=z)
        B.op.vsseg2e32_v(pair, p[0])
    main = """void f(u32 *); u32 v[] = {0, 1, 2, 3, 4, 5, 6, 7}, want[] = {0, 11, 0, 13, 16, 4, 77, 7};
        int main(void) { f(v); for (int i = 0; i < 8; i++) if (v[i] != want[i]) return i; return 42; }"""
    assert status(B, main) == 42


def test_variables_keep_clear_of_named_groups_and_of_kept_tails(status):
    B = spasm.require("riscv64")
    with B.fn("f", sig(void, p=ptr(WORDS))) as (p,):
        crowd = [B.var(WORDS, p[0]) for _ in range(12)]
        B.asm("vsetvli t0, zero, e8, m8, ta, ma\nvmv.v.i v8, 0\nvsetivli zero, 2, e32, m1, tu, mu")
        total = B.var(WORDS, p[0])
        B.op.vmv_v_i(total, 0)
        for value in crowd:
            B.op.vadd_vv(total, total, value)
        B.mv(p[0], total)
    main = "void f(u32 *); int main(void) { u32 v[] = {1, 2, 3, 4}; f(v); return v[0] + v[1] + v[2] + v[3]; }"
    assert status(B, main) == 43


def test_a_variable_in_a_named_group_survives_a_call(status):
    B = spasm.require("riscv64")
    with B.fn("f", sig(void, p=ptr(vec(u32, 8)))) as (p,):
        value = B.var(vec(u32, 8), p[0], reg="v8m2")
        B.call("scramble")
        B.mv(p[0], value)
    with B.fn("scramble", sig(void)):
        B.mv(B.V8M8, 0)
    main = "void f(u32 *); int main(void) { u32 v[] = {1, 2, 3, 4, 5, 6, 7, 8}; f(v); return 10 * v[0] + v[7]; }"
    assert status(B, main) == 18


def test_a_loop_with_one_mask_and_many_temporaries_has_no_copies_or_spills():
    def body(B, p):
        mask, n = B.var(MASK), B.var(usize, 9)
        with B.while_(n != 0):
            B.op.vsetvli(n, n, "e32, m8, ta, ma")
            for _ in range(6):
                a, b, c = (B.var(vec(u32, 32)) for _ in range(3))
                B.op.vle32_v(a, p[0])
                B.op.vmseq_vi(mask, a, 0)
                B.op.vadd_vv(b, a, a, mask)
                B.op.vid_v(c)
                B.op.vmacc_vv(b, a, c, mask)
                B.op.vse32_v(b, p[0], mask)

    assert not re.search(r"v(mv|s|l)\dr", listing(body))


def test_a_copy_never_meets_an_illegal_vtype():
    def body(B, p, *before):
        a = B.var(WORDS)
        B.op.vl1re32_v(a, p[0])
        for text in before:
            B.asm(text)
        B.mv(B.V9, a)

    assert "vsetvl zero" in listing(body)
    assert "vsetvl zero" not in listing(lambda B, p: body(B, p, "vsetivli zero, 1, e8"))


def too_small(B, p):
    B.asm("vsetivli zero, 8, e32, m2, ta, ma")
    B.op.vle32_v(B.var(WORDS), p[0])


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (too_small, "uses 2 registers"),
        (lambda B, p: B.op.vlseg3e32_v(B.var(WORDS), p[0]), "needs 48 bytes"),
        (lambda B, p: B.op.vlseg3e32_v([B.var(WORDS), B.var(WORDS)], p[0]), "list of 3"),
        (lambda B, p: B.op.vrgather_vi(v := B.var(WORDS, 0), v, 0), "cannot overlap"),
        (lambda B, p: B.op.vmacc_vv(B.var(WORDS), v := B.var(WORDS, 0), v), "before anything writes"),
        (lambda B, p: B.op.vse32_v(B.var(WORDS, 0), p[0]), "const"),
        (lambda B, p: B.op.sw(p, p[0]), "const"),
        (lambda B, p: B.op.add(p, p, p[0]), "takes no memory"),
        (lambda B, p: B.op.fadd_d(p, p, p), "floating-point register"),
        (lambda B, p: B.op.beqz(p, 8), "takes a block"),
        (lambda B, p: B.op.call("nowhere"), "declared"),
        (lambda B, p: B.asm("mv ${p:w}, a0", p=p), "no view"),
        (lambda B, p: B.var(vec(u8, 256), 0), "at most 128"),
        (lambda B, p: B.var(vec(u32, 8), 0, reg="v8"), "does not fit"),
    ],
)
def test_mistakes_name_their_line(body, message):
    with pytest.raises(spasm.Error, match=message) as caught:
        listing(body, sig(void, p=ptr(const(u32))))
    assert "test_native_riscv.py:" in str(caught.value)


def test_a_regs_function_saves_no_vectors_around_a_call():
    B = spasm.require("riscv64")
    with B.fn("f", regs="A0"):
        B.call(B.extern("g", sig(void)))
        B.ret()
    assert not re.search(r"\bv\d", B.finish().listing())
