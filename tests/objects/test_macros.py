"""Macros of every kind, gcc's flags and toolchains' headers, as `B.include` meets them in real code."""

import math
import re
import struct
from pathlib import Path

import pytest

import spasm
from spasm import array, const, i32, ptr, sig, u8, u16, u32, usize
from toolchain import every_target, gcc, need_libc, run, run_with_c

pytest.importorskip("clang.cindex", reason="libclang is missing: install spasm-assembler[c]")

DEVICE = """
#include <stdint.h>
typedef struct { volatile uint32_t mode, out, alt[2]; const volatile uint16_t id; unsigned on : 1; } Port;
struct __attribute__((packed)) wire { char kind; uint32_t size; };
struct __attribute__((scalar_storage_order("big-endian"))) net { uint32_t size; };
#define BASE 0x40000000UL
#define PORT(n) ((Port *)(BASE + 0x20 * (n)))
#define PORTB PORT(1)
#define OUT (PORTB->out)
#define ALT (PORTB->alt)
#define ID (PORTB->id)
#define ON (PORTB->on)
#define WHOLE (*PORT(2))
#define REG16(address) (*(volatile uint16_t *)(address))
#define MODE_OF(port) ((port)->mode)
#define SIZE (((struct wire *)BASE)->size)
#define REVERSED (((struct net *)BASE)->size)
#define NET ((struct net *)BASE)
#define THROUGH (**(uint32_t **)BASE)
#define SUM (OUT + 1)
#define FAILED ((void *)-1)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def include(text, target="aarch64", flags=()):
    Path("it.h").write_text(text)
    B = spasm.require(target)
    return B, B.include("it.h", flags)


def agree_with_gcc(target, text, values):
    """A program compares each piece of C with the value that SPASM gave for it."""
    checks = []
    for c, value in values.items():
        if isinstance(value, bytes):
            same = " && ".join(f"(unsigned char)({c})[{index}] == {byte}" for index, byte in enumerate(value + b"\0"))
        elif isinstance(value, float):
            bits = struct.unpack("<Q", struct.pack("<d", value))[0]
            same = f"(union {{ double d; unsigned long long n; }}){{{c}}}.n == {bits}ull"
        else:
            same = f"(unsigned long long)({c}) == {value % 2**64}ull && (({c}) < 0) == {int(value < 0)}"
        checks.append(f'if (!({same})) __builtin_puts("{len(checks)}");')
    program = f"{text}\nint main(void) {{\n" + "\n".join(checks) + '\n__builtin_puts("end"); }'
    printed = run_with_c(target, program, libc=True).stdout
    assert [list(values)[int(n)] for n in printed.split()[:-1]] == [] and printed.endswith("end\n")


@pytest.mark.parametrize("target", ["x86_64", "armv7"])
def test_system_headers_agree_with_gcc(target):
    need_libc(target)
    text = "".join(f"#include <{name}.h>\n" for name in ("math", "float", "inttypes", "paths", "sys/ioctl", "time"))
    _, c = include(text, target)
    wanted = r"M_[A-Z0-9_]+|(FLT|DBL)_(MIN|MAX|EPSILON)|NAN|INFINITY|HUGE_VALF?|(PRI|SCN)[dx]\w+|_PATH_\w+"
    values = {name: c[name] for name in c if re.fullmatch(wanted, name)}
    assert len(values) > 100 and values["M_PI"] == math.pi and values["PRIx32"] == b"x"
    values["_IOWR('V', 9, struct timespec)"] = c._IOWR(ord("V"), 9, c.timespec)
    values["_IOW(1, 2, uint16_t[3])"] = c._IOW(1, 2, array(u16, 3))
    values["_IOR(1, 2, const char *)"] = c._IOR(1, 2, ptr(const(spasm.char)))
    values["_IOR(1, 2, unsigned long)"] = c._IOR(1, 2, "unsigned long")
    values["UINT64_C(18446744073709551615)"] = c.UINT64_C(2**64 - 1)
    values["INT64_C(-5)"] = c.INT64_C(-5)
    agree_with_gcc(target, text, values)


def test_strings_and_floats():
    _, c = include(r"""
        #define SOH "\001"
        #define INFO SOH "6"
        #define ODD ("a\0b\xff" "f\n\"\\" u8"\u00e9")
        #define EMPTY ""
        #define CAST ((const unsigned char *)"x\0y")
        #define CHOSEN (1 ? "yes" : "no")
        #define QUOTE(x) #x
        #define WIDE L"w"
        #define TENTH 0.1f
        #define ZERO (-0.0)
        #define HALF 0.5L
        #define THIRD (1.0L / 3)
    """)
    assert (c.INFO, c.ODD, c.EMPTY) == (b"\x016", b'a\0b\xfff\n"\\\xc3\xa9', b"")
    assert (c.CAST, c.CHOSEN, c.QUOTE(12)) == (b"x\0y", b"yes", b"12")
    assert (c.TENTH, repr(c.ZERO), c.HALF) == (struct.unpack("f", struct.pack("f", 0.1))[0], "-0.0", 0.5)
    for name, why in {"WIDE": "wide string", "THIRD": "no Python float"}.items():
        with pytest.raises(spasm.Error, match=f"'{name}'.*{why}"):
            c[name]
    tenth = c.TENTH
    _, c = include("#define TENTH 0.1", flags=["-fsingle-precision-constant"])
    assert tenth == c.TENTH


def test_a_shift_that_c_leaves_undefined():
    Path("it.h").write_text("#define BIT(n) (1u << (n))\n#define MASK(n) ((n) >= 32 ? ~0u : BIT(n) - 1)\n")
    c = spasm.require("x86_64").include("it.h")
    assert (c.BIT(31), c.MASK(32)) == (1 << 31, (1 << 32) - 1)
    for count in 32, -1:
        with pytest.raises(spasm.Error, match="leaves its value undefined"):
            c.BIT(count)


def test_data_can_hold_a_constant_pointer():
    Path("it.h").write_text(DEVICE)
    B = spasm.require("armv7m")
    c = B.include("it.h")
    ports = B.data("ports", array(ptr(c.Port), 2), [c.PORTB, c.FAILED])
    with B.fn("f", sig(usize, i=usize)) as (i,):
        B.ret(ports[i])
    machine = spasm.Machine(B.finish())
    assert [machine.call("f", i) for i in (0, 1)] == [0x40000020, 0xFFFFFFFF]


def test_arguments():
    _, c = include("""#include <stddef.h>
        struct pair { int a, b; };
        int f(int);
        #define SAME(x) x
        #define OTHER SAME
        #define LESS(a, b) a-b
        #define NONE() 7
        #define COUNT(...) (sizeof((int[]){__VA_ARGS__}) / sizeof(int))
        #define CALL(x) f(x)
        #define OVER(x) (1 / (x))
    """)
    every_byte = bytes(range(256)) + b'??/"); int x = ("\\'
    for value in 0, -1, 2**31, 2**64 - 1, -(2**63), 0.1, -5e-324, -math.inf, every_byte:
        assert repr(c.OTHER(value)) == repr(value)
    assert (c.LESS(1, -2), c.NONE(), c.COUNT(4, 5, 6), c.offsetof(c.pair, "b")) == (3, 7, 3, 4)
    mistakes = [
        (c.LESS, [1], "too few arguments"),
        (c.SAME, [2**64], "fits none"),
        (c.SAME, ["1); int x = (2"], "a str is a name"),
        (c.SAME, ["lost"], "undeclared identifier 'lost'"),
        (c.SAME, [[1]], "takes numbers"),
        (c.CALL, [1], r"not an integer constant.*CALL\(1\)"),
        (c.OVER, [0], "not an integer constant"),
    ]
    for macro, arguments, message in mistakes:
        with pytest.raises(spasm.Error, match=rf"test_macros.py:\d+: error: cannot use .*{message}"):
            macro(*arguments)


@every_target
def test_devices(target):
    B, c = include(DEVICE, target)
    table = B.data("table", array(ptr(c.Port), 1))
    with B.fn("mode", sig(u32, port=ptr(c.Port))) as (port,):
        B.ret(port.mode)
    with B.fn("f", sig(u32)):
        for register in c.PORTB.out, c.OUT, c.ALT[1], c.WHOLE.out, c.REG16(c.BASE + 2), c.MODE_OF(c.PORT(2)):
            B.mv(register, 9)
        B.mv(table[0], c.PORT(3))
        B.mv(B.var(ptr(c.Port), table[0]).out, c.ID)
        B.ret(B.call("mode", c.PORTB))
    with B.fn("failed", sig(i32, p=ptr(u8))) as (p,):
        B.ret(B.eq(B.var(i32), p, c.FAILED))
    m, writes = spasm.Machine(B.finish()), []
    m.mmio(0x40000000, 0x100, read=lambda offset, size: offset, write=lambda *access: writes.append(access))
    assert m.call("f") == 0x20
    assert writes == [(0x24, 4, 9), (0x24, 4, 9), (0x2C, 4, 9), (0x44, 4, 9), (2, 2, 9), (0x40, 4, 9), (0x64, 4, 0x30)]
    assert [m.call("failed", n) for n in (0, 2**B.target.bits - 1)] == [0, 1]


@every_target
def test_a_register_that_is_a_bit_field(target):
    text = """union pins { unsigned all; struct { unsigned low : 3, led : 2; }; struct { unsigned led : 1; } bit; };
        #define LED (((volatile union pins *)0x40000000)->led)
        #define BIT(n) (*(union pins *)(0x40000000 + 4 * (n))).bit.led"""
    B, c = include(text, target)
    with B.fn("f", sig(u32)):
        B.ret(B.add(B.var(u32), c.LED, c.BIT(1)))
    m = spasm.Machine(B.finish())
    m.mmio(0x40000000, 8, read=lambda offset, size: {0: 0b110110, 4: 0b11}[offset])
    assert m.call("f") == 3


def test_a_device_keeps_what_its_type_says():
    B, c = include(DEVICE, "riscv32")
    assert c.SIZE._spasm_value.unaligned and not c.OUT._spasm_value.unaligned
    for name, why in {"REVERSED": "storage_order", "THROUGH": "constant", "SUM": "constant"}.items():
        with pytest.raises(spasm.Error, match=f"'{name}'.*{why}"):
            c[name]
    with pytest.raises(spasm.Error, match="big-endian"), B.fn("f", sig(u32)):
        B.ret(c.NET.size)
    B, c = include(DEVICE, "riscv32")
    with pytest.raises(spasm.Error, match="const"):
        with B.fn("f", sig(spasm.void)):
            B.mv(c.ID, 1)
        B.finish()


@every_target
def test_parts_of_symbols_and_functions_at_addresses(target):
    text = """extern struct state { int a, b[3]; } state; int step1(int); static int hidden[2];
        #define LAST (state.b[2])
        #define STATE (&state)
        #define STEP(n) step##n
        #define HIDDEN (hidden[1])
        #define ROM ((int (*)(int))0x1001)"""
    B, c = include(text, target)
    B.data("state", c["struct state"], {"a": 30, "b": [0, 0, 11]})
    with B.fn("f", sig(i32)):
        B.ret(B.call(c.STEP(1), B.add(B.var(i32), c.LAST, c.STATE.a)))
    with B.fn("rom", sig(usize)):
        B.ret(c.ROM)
    with B.fn("call_rom", sig(i32)):
        B.ret(B.call(c.ROM, 1))
    m = spasm.Machine(B.finish(), stubs={"step1": lambda n: n + 1})
    assert (m.call("f"), m.call("rom")) == (42, 0x1001)
    with pytest.raises(spasm.Fault, match=r"0x100[01]"):
        m.call("call_rom")
    with pytest.raises(spasm.Error, match="static"):
        c["HIDDEN"]


GCC_FLAGS = {
    "x86_64": """-mno-sse -mno-80387 -mno-fp-ret-in-387 -mpreferred-stack-boundary=3 -mskip-rax-setup -mcmodel=kernel
        -mindirect-branch=thunk-extern -mindirect-branch-register -mfunction-return=thunk-extern -mharden-sls=all
        -pg -mrecord-mcount -mfentry -falign-jumps=1""",
    "aarch64": """-mlittle-endian -mgeneral-regs-only -mabi=lp64 -mbranch-protection=pac-ret+leaf+bti -ffixed-x18
        -Wa,-march=armv8.5-a -mstack-protector-guard=sysreg -mstack-protector-guard-reg=sp_el0
        -mstack-protector-guard-offset=1152 -fpatchable-function-entry=2 -fsanitize=bounds-strict""",
}


@pytest.mark.parametrize("target", GCC_FLAGS)
def test_the_flags_that_gcc_was_given(target, folder, capfd):
    text = "#define TWICE(x) (N * (x))\n#define GUARD __SSP_STRONG__\nint f(int unused); double g(double);\n"
    flags = f"""{GCC_FLAGS[target]} -Wp,-MMD,a.d,-DN=2 -fno-PIE -Wall -Werror -Wimplicit-fallthrough=5 -fconserve-stack
        -fno-allow-store-data-races -fno-ipa-sra -fno-var-tracking -fstack-protector-strong""".split()
    run(*gcc(target), *flags, "-c", "-xc", "-", "-o", "a.o", input="int n;")
    for made in folder.iterdir():
        made.unlink()
    _, c = include(text, target, [*flags, "-MD", "-MP", "-MF", "b.d", "-MTx", "-save-temps", "-c", "-o", "b.o"])
    assert (c.TWICE(4), c.GUARD) == (8, 2) and "sig(i32" in repr(c.f)
    with pytest.raises(spasm.Error, match="calling convention"):
        c["g"]
    assert [path.name for path in folder.iterdir()] == ["it.h"] and capfd.readouterr() == ("", "")


def test_gccs_flags_that_bear_on_the_abi():
    for flag in "-fsso-struct=big-endian", "-mfancy-calls":
        with pytest.raises(spasm.Error, match=flag):
            include("int f(int);", "x86_64", ["-fconserve-stack", flag])
    with pytest.raises(spasm.Error, match="-mpreferred-stack-boundary=6"):
        include("int f(int);", "x86_64", ["-mpreferred-stack-boundary=6"])[1]["f"]


@pytest.mark.parametrize(
    ("target", "header", "name", "value"),
    [("x86_64", "xmmintrin.h", "_MM_ROUND_UP", 0x4000), ("x86_64", "cpuid.h", "bit_SSE2", 1 << 26)],
)
def test_a_compilers_own_header(target, header, name, value):
    assert spasm.require(target).include(header)[name] == value
    with pytest.raises(spasm.Error, match="there is no header"):
        spasm.require(target).include(header, ["-nostdinc"])


def test_with_no_compiler(monkeypatch):
    monkeypatch.setattr("spasm.c.toolchains.glob", lambda pattern: [])
    _, c = include("#include <arm_acle.h>\n#include <iso646.h>\n#define N ((uint8_t)compl 1)", "armv7m")
    assert c.N == 254


def test_the_library_beside_a_bare_metal_gcc(folder, monkeypatch):
    files = {"stdlib.h": "#include <newlib.h>\n#include <stdint.h>", "stdint.h": "#error", "newlib.h": "#define N 1"}
    files = {f"arm-none-eabi/include/{name}": text for name, text in files.items()}
    files |= {"arm-none-eabi/include/newlib-nano/newlib.h": "#define N 2", "bin/arm-none-eabi-gcc": ""}
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    monkeypatch.setenv("PATH", str(folder / "bin"))
    B = spasm.require("armv7m")
    assert (B.include("stdlib.h").N, B.include("stdlib.h", ["--specs=nano.specs"]).N) == (1, 2)
    assert B.include("stdlib.h").uint32_t == u32
