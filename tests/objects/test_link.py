"""The linker: its programs run under qemu, and GNU ld, objcopy and addr2line agree with what it writes."""

import io
import subprocess

import pytest
from elftools.elf.elffile import ELFFile

import spasm
from spasm import array, const, ptr, sig, u8, u32, void
from spasm.cli.main import main
from toolchain import RUNTIME, TOOLS, clang, every_target, gcc, ld, need, run, tool

RAM = 0x20000000
MAIN = """
unsigned twice(unsigned), from_library(unsigned); extern unsigned counter;
extern void absent(void) __attribute__((weak));
extern void (*__init_array_start[])(void), (*__init_array_end[])(void);
extern const int __start_plugins[], __stop_plugins[];
extern char __bss_start[], _end[];
__attribute__((section("plugins"), used)) static const int one = 1, two = 2;
unsigned order, zeros[5000]; unsigned small = 3; const char *const words[] = {"a", "linked"};
__attribute__((constructor)) static void last(void) { order = order * 10 + 3; }
__attribute__((constructor(300))) static void second(void) { order = order * 10 + 2; }
__attribute__((constructor(200))) static void first(void) { order = order * 10 + 1; }
void print_text(const char *);
int main(void) {
    for (void (**f)(void) = __init_array_start; f < __init_array_end; f++) (*f)();
    print_text(words[small / 2]);
    if (absent || order != 123 || __stop_plugins - __start_plugins != 2) return 1;
    for (int i = 0; i < 5000; i++) if (((volatile unsigned *)zeros)[i]++) return 2;
    if ((unsigned long)zeros < (unsigned long)__bss_start || (unsigned long)(zeros + 5000) > (unsigned long)_end)
        return 3;
    unsigned sum = twice(small++) + from_library(1);
    return sum + counter;
}
"""
SCRIPT = """
import spasm
B = spasm.require()
counter = B.data("counter", spasm.u32, B.defines.get("START", 10))
with B.fn("twice", spasm.sig(spasm.u32, x=spasm.u32)) as (x,):
    B.add(counter, 1)
    B.add(x, x)
    B.ret(x)
"""


def compiled(path, compiler, source, *options):
    flags = ["-O1", "-ffreestanding", "-fno-stack-protector", *options]
    run(*compiler, *flags, "-c", "-x", "c", "-", "-o", path, input=source)
    return path


def execute(target, path, image=None):
    if image:
        path.write_bytes(image.elf())
        path.chmod(0o755)
    done = subprocess.run([need(TOOLS[target].qemu, "qemu-user"), path], capture_output=True, text=True, timeout=60)
    return done.returncode, done.stdout


def firmware(target, **options):
    B = spasm.require(target, **options)
    B.extern("helper", sig(u32, x=u32))
    table = B.data("table", const(array(u8, 3)), [1, 2, 3], export=False)  # so that no GOT is needed
    state = B.data("state", u32, 0x11223344, export=False)
    zeros = B.data("zeros", array(u32, 100), export=False)
    B.data("state_at", ptr(u32), B.addr("state"))
    with B.fn("other", sig(void)):
        B.add(state, table[1])
    with B.fn("_start", sig(void), section=".text.boot"):
        B.mv(zeros[7], B.call("helper", state))
        B.call("other")
    return B.finish()


def helper(target, name="helper", section=None, **options):
    B = spasm.require(target, **options)
    with B.fn(name, sig(u32, x=u32), section=section) as (x,):
        B.ret(x)
    return B.finish()


@every_target
@pytest.mark.parametrize(
    ("compiler", "flags"),
    [(gcc, "-fno-pic -fcommon -g"), (gcc, "-fPIC -ffunction-sections -fdata-sections"), (clang, "-fPIE -O2 -g")],
)
def test_a_linux_program_runs(target, compiler, flags, tmp_path):
    c = compiled(tmp_path / "main.o", compiler(target), MAIN + RUNTIME, *flags.split())
    compiled(tmp_path / "used.o", gcc(target), "unsigned from_library(unsigned x) { return x + 20; }")
    compiled(tmp_path / "unused.o", gcc(target), "int missing(void); int unused(void) { return missing(); }")
    run(tool(target, "ar"), "rcs", "libx.a", "used.o", "unused.o", cwd=tmp_path)
    (tmp_path / "twice.py").write_text(SCRIPT)
    image = spasm.link(tmp_path / "libx.a", tmp_path / "twice.py", c.read_bytes())
    assert execute(target, tmp_path / "out", image) == (6 + 21 + 11, "linked")
    assert "unused" not in image.symbols
    text = run(tool(target, "readelf"), "-aW", tmp_path / "out")  # which must warn of nothing
    assert " R E " in text and " RWE " not in text


@pytest.mark.parametrize("target", [name for name, tools in TOOLS.items() if tools.libc])
def test_libgcc_links(target, tmp_path):
    source = """
    #ifdef __SIZEOF_INT128__
    volatile unsigned __int128 wide = (unsigned __int128)77 << 100, by = (unsigned __int128)7 << 100;
    #else
    volatile unsigned long long wide = 77ull << 40, by = 7ull << 40;
    #endif
    int raise(int number) { return number; }
    int main(void) { return wide / by + __builtin_popcountll(wide >> (sizeof wide * 8 - 32)); }
    """
    c = compiled(tmp_path / "main.o", gcc(target), source + RUNTIME)
    image = spasm.link(c, run(*gcc(target), "-print-libgcc-file-name").strip())
    assert {"__udivti3", "__udivdi3", "__aeabi_uldivmod"} & image.symbols.keys()
    assert execute(target, tmp_path / "out", image) == (11 + 4, "")


@every_target
def test_addresses_and_bytes_are_those_of_ld(target, tmp_path):
    source = """
    int count = 5, cleared[9]; const short steps[] = {1, 2, 3}; const short *step = steps + 1;
    unsigned helper(unsigned x) { return cleared[x] += count++ + steps[x] + *step; }
    """
    c = compiled(tmp_path / "c.o", gcc(target), source, "-fno-pic")
    (tmp_path / "a.o").write_bytes(firmware(target).elf())
    if target == "i386":  # ld rewrites this target's loads from the GOT, so let C stand in for the script
        source = """unsigned helper(unsigned); const char table[] = {1, 2, 3}; int state = 7, zeros[100];
        void other(void) { state += table[state]; }
        __attribute__((section(".text.boot"))) void _start(void) { zeros[7] = helper(state); other(); }"""
        compiled(tmp_path / "a.o", gcc(target), source, "-fno-pic")
    word = spasm.require(target).target.bits // 8
    (tmp_path / "script").write_text(f"""SECTIONS {{
        .text 0x10000 : {{ *(.text.boot) *(.text .text.*) }} =0
        .rodata : {{ *(.rodata .rodata.* .srodata .srodata.*) }}
        .got.plt ALIGN({word}) (INFO) : {{ *(.got.plt) }}
        .data {RAM} : AT(0x11000) {{ *(.data .data.* .sdata) . = ALIGN({word}); }}
        .bss : {{ *(.bss .sbss) }}
        /DISCARD/ : {{ *(.eh_frame .ARM.exidx* .note.*) }} }}""")
    run(*ld(target), "--no-relax", "-T", "script", "a.o", "c.o", "-o", "theirs", cwd=tmp_path)
    image = spasm.link(tmp_path / "a.o", c, base=0x10000, sections={".data": (RAM, 0x11000)})
    (tmp_path / "ours").write_bytes(image.elf())
    for name in ("theirs", "ours"):
        elf = ELFFile(io.BytesIO((tmp_path / name).read_bytes()))
        symbols = {s.name: s["st_value"] for s in elf.get_section_by_name(".symtab").iter_symbols()}
        for symbol in ("_start", "other", "helper", "table", "steps", "state", "count", "zeros", "cleared"):
            assert symbols[symbol] == image.symbols[symbol], (name, symbol)
        run(tool(target, "objcopy"), "-O", "binary", name, "flat", cwd=tmp_path)
        assert (tmp_path / "flat").read_bytes() == image.binary(), name


@every_target
def test_data_is_stored_after_all_that_is_in_flash(target):
    places = {".data": (RAM, ".text")}
    image = spasm.link(firmware(target), helper(target), base=0x8000, sections=places)
    at, flat = image.symbols, image.binary()
    assert image.entry & ~1 == 0x8000
    assert at["table"] < at["__stop_got"] <= at["__load_data"] < at["__stop_got"] + 8
    assert flat[at["__load_data"] - 0x8000 + at["state"] - RAM :][:4] == bytes.fromhex("44332211")
    assert len(flat) == at["__load_data"] - 0x8000 + at["_edata"] - at["__start_data"]
    assert RAM == at["__start_data"] < at["_edata"] <= at["__bss_start"] == at["zeros"] == at["_end"] - 400
    elf = ELFFile(io.BytesIO(image.elf()))
    loads = [(s["p_vaddr"], s["p_paddr"]) for s in elf.iter_segments("PT_LOAD")]
    assert loads == [(0x8000, 0x8000), (RAM, at["__load_data"]), (at["zeros"], at["zeros"])]
    assert elf.get_section_by_name(".text")["sh_offset"] <= 0x1000
    assert f".data (aw), stored at {at['__load_data']:#x}" in image.map()


def test_two_sections_stored_after_one_take_turns():
    places = {".text.fast": (0x30000, ".text"), ".rodata": 0x9000, ".data": (RAM, ".text")}
    at = spasm.link(firmware("i386"), helper("i386", section=".text.fast"), base=0x8000, sections=places).symbols
    assert at["helper"] == 0x30000
    assert at["__stop_text"] <= at["__load_text.fast"] <= at["__load_data"] - (at["__stop_text.fast"] - 0x30000)


@every_target
def test_the_entry_may_be_a_table(target):
    B = spasm.require(target)
    B.extern("helper", sig(u32, x=u32))
    B.data("vectors", const(array(ptr(void), 1)), [B.addr("helper")])
    image = spasm.link(helper(target), B.finish(), entry="vectors", base=0)
    assert image.entry == 0
    assert int.from_bytes(image.binary()[:4], "little") == image.symbols["helper"] > 0


@every_target
def test_debug_lines_survive(target, tmp_path):
    (tmp_path / "twice.py").write_text(SCRIPT)
    (tmp_path / "c.c").write_text("unsigned twice(unsigned);\n\nunsigned _start(void) { return twice(1) + 1; }\n")
    run(*gcc(target), "-g", "-O2", "-c", "c.c", cwd=tmp_path)
    image = spasm.link(tmp_path / "c.o", spasm.build(tmp_path / "twice.py", target, debug=True))
    (tmp_path / "out").write_bytes(image.elf())
    addresses = [hex(image.symbols[name] & ~1) for name in ("_start", "twice")]
    c, script = run(tool(target, "addr2line"), "-s", "-e", tmp_path / "out", *addresses).split()
    assert c == "c.c:3" and script in ("twice.py:5", "twice.py:6")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"entry": "_strat"}, r"'_strat' is not in object 1 .*did you mean '_start'"),
        ({"base": 0x1001}, r"'_start' of object 1 .* cannot start at 0x1001"),
        ({"base": "0"}, "base must be an address"),
        ({"base": (1 << 64) - 16}, "does not fit the address space"),
        ({"sections": {".dta": RAM}}, r"no section '\.dta'; did you mean '\.data'"),
        ({"sections": {".data": (RAM, ".bss")}}, r"\.data cannot be stored after \.bss"),
        ({"sections": {".data": (1, 2, 3)}}, "must be an address"),
        ({"sections": {".data": 0x401800}}, "share a page"),
        ({"base": 0, "sections": {".text": 64}}, "places it already"),
        ({"base": 0, "sections": {".data": 0}}, r"\.text \('_start' of object 1.* and \.data \('state' of .* overlap:"),
        ({"base": 0, "sections": {".data": (RAM, 8)}}, r"'_start'.*'state'.* overlap where they are stored"),
        ({"base": 0, "sections": {".data": 1 << 40}}, r"in object 1 .* cannot reach '.*' of object 1"),
        ({"base": 0, "sections": {".data": RAM}}, r"gap of 511 MiB .* --section \.data=0x20000000,\.rodata"),
        ({"target": "i386"}, "is for aarch64, not for i386"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(spasm.Error, match=message) as caught:
        spasm.link(firmware("aarch64"), helper("aarch64"), **options).binary()
    assert caught.value.where.file == __file__


def test_an_object_is_named_after_its_script_and_not_a_helper(tmp_path):
    start = "import spasm\nB = spasm.require()\n"
    (tmp_path / "helping.py").write_text(
        f"{start}B.data('early', spasm.u8)\ndef define():\n    with B.fn('_start', spasm.sig(spasm.void)): pass\n"
    )
    (tmp_path / "main.py").write_text(f"{start}import helping\nhelping.define()\n")
    text = spasm.link(spasm.build(tmp_path / "main.py", "riscv64")).map()
    assert "object 1 (main.py)" in text and "helping" not in text


def test_inputs_that_do_not_fit_are_refused():
    for target, others, message in [
        ("riscv64", [], r"object 1 \(test_link.py\) uses 'helper', which nothing defines"),
        ("riscv64", [helper("riscv64")] * 2, "'helper' is defined in both object 2 .* and object 3"),
        ("riscv64", [helper("riscv64", abi="lp64")], "'helper' in object 2 .* ABI lp64, not for lp64d as object 1"),
        ("armv7", [helper("armv7", abi="soft")], "'helper' in object 2 .* ABI soft, not for hard"),
        ("armv7m", [helper("armv7", abi="soft")], "'helper' in object 2 .* another kind of CPU"),
        ("riscv64", [helper("i386")], "object 2 .* not for riscv64"),
        ("riscv64", [3], "link needs an object"),
    ]:
        with pytest.raises(spasm.Error, match=message):
            spasm.link(firmware(target), *others)


def test_a_script_takes_the_abi_of_the_other_inputs(tmp_path):
    (tmp_path / "twice.py").write_text(SCRIPT)
    image = spasm.link(tmp_path / "twice.py", helper("riscv32", abi="ilp32"), entry="twice")
    assert ELFFile(io.BytesIO(image.elf()))["e_flags"] & 6 == 0
    (tmp_path / "twice.py").write_text(SCRIPT.replace("require()", "require(abi='ilp32d')"))
    with pytest.raises(spasm.Error, match=r"'counter' in .*twice.py is for the ABI ilp32d, not for ilp32"):
        spasm.link(tmp_path / "twice.py", helper("riscv32", abi="ilp32"), entry="twice")


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "twice.py").write_text(SCRIPT)
    source = "unsigned twice(unsigned); extern int counter; int main(void) { int n = twice(4); return n + counter; }"
    compiled("main.o", gcc("x86_64"), source + RUNTIME)
    linux = "link twice.py main.o -o out -D START=30 --map map --frame-pointers --landing-pads"
    assert main(linux.split()) == 0
    assert execute("x86_64", tmp_path / "out") == (8 + 31, "")
    assert ".text of twice.py" in (tmp_path / "map").read_text()

    flat = "link twice.py -t x86_64 -o flat --binary --entry twice --base 0x100 --section .data=0x20000000,.text"
    assert main(flat.split()) == 0
    options = {"entry": "twice", "base": 0x100, "sections": {".data": (RAM, ".text")}, "target": "x86_64"}
    assert (tmp_path / "flat").read_bytes() == spasm.link("twice.py", **options).binary()
    assert main([*flat.split(), "--landing-pads"]) == 0
    assert (tmp_path / "flat").read_bytes().startswith(bytes.fromhex("f30f1efa"))

    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for words, message in [
        ("main.o -o out", "main.o uses"),
        ("twice.py main.o -o out --map main.o", "is an input"),
        ("twice.py main.o -o out --base ten", "'ten' is no address"),
        ("twice.py main.o -o out --section .data", "NAME=ADDRESS"),
        ("twice.py main.o -o out -t all", "one target"),
    ]:
        assert main(["link", *words.split()]) == 1
        assert message in capsys.readouterr().err
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}
