"""The ELF writer against readelf, GNU ld and lld; the reader and the placer against ld's own bytes."""

import random
import re

import pytest

import spasm
from spasm import array, const, ptr, sig, u8, u32, u64, void
from spasm.ir.sections import Fixup, Symbol
from spasm.linker.place import GOT, place, undefined
from spasm.objfile.elf.read import read_object
from toolchain import POSITION_INDEPENDENT, TOOLS, every_target, gcc, need, run, run_with_c, tool

C_SIDE = "unsigned outer_count = 30; unsigned outer(unsigned x) { return x + 100; }"


def sample(target):
    B = spasm.require(target)
    B.extern("outer", sig(u32, x=u32))
    B.extern("never_used", sig(void))
    outer_count = B.extern("outer_count", u32)
    table = B.data("table", const(array(u32, 3)), [1, 2, 3])
    counter = B.data("counter", u32, 5)
    B.data("zeros", array(u8, 100_000))
    B.data("counter_at", ptr(u32), B.addr("counter"))
    with B.fn("hidden", sig(u32, x=u32), export=False) as (x,):
        B.add(x, table[2])
        B.add(x, counter)
        B.ret(x)
    with B.fn("entry", sig(u32, x=u32)) as (x,):
        text = B.var(ptr(const(u8)), b"\x07")
        B.add(x, text[0])
        B.add(x, outer_count)
        B.ret(B.call("outer", B.call("hidden", x)))
    return B.finish()


def readelf(target, folder, obj, *options):
    (folder / "a.o").write_bytes(obj.elf())
    return run(tool(target, "readelf"), "-W", *options, folder / "a.o")


def symbol_rows(text):
    """Each name's size, type, binding, and whether it is defined."""
    rows = (line.split() for line in text.splitlines() if re.match(r"\s*\d+:", line))
    return {row[7]: (int(row[2], 0), row[3], row[4], row[6] != "UND") for row in rows if len(row) == 8}


@every_target
def test_symbols_are_sized_typed_and_bound(target, tmp_path):
    obj = sample(target)
    rows = symbol_rows(readelf(target, tmp_path, obj, "--syms"))
    assert rows["entry"] == (sum(line.size for line in obj._contents.lines["entry"]), "FUNC", "GLOBAL", True)
    assert rows["hidden"][1:] == ("FUNC", "LOCAL", True)
    assert rows["table"] == (12, "OBJECT", "GLOBAL", True)
    assert rows["outer"] == (0, "NOTYPE", "GLOBAL", False)
    assert "never_used" not in rows


@every_target
def test_sections_and_header(target, tmp_path):
    obj = sample(target)
    text = readelf(target, tmp_path, obj, "--all")
    assert "REL (Relocatable file)" in text
    assert re.search(r"\.bss +NOBITS .* 0186a0 00 +WA ", text)
    kind, size = {
        "i386": ("REL", 8),
        "armv7": ("REL", 8),
        "armv7m": ("REL", 8),
        "riscv32": ("RELA", 12),
    }.get(target, ("RELA", 24))
    assert re.search(rf"\.{kind.lower()}\.text +{kind} .* {size:02x} +I ", text)
    assert re.search(r"\.note\.GNU-stack +PROGBITS +0+ \w+ 0+ 00 +0 ", text)
    assert len(obj.elf()) < 10_000
    assert obj.elf() == sample(target).elf()


@every_target
def test_flags_are_those_of_the_assembler(target, tmp_path):
    run(*gcc(target), "-c", "-x", "assembler", "-", "-o", tmp_path / "as.o", input="nop\n")
    theirs = run(tool(target, "readelf"), "-h", tmp_path / "as.o")
    ours = readelf(target, tmp_path, sample(target), "-h")
    wanted = re.compile(r"(?:Magic|Machine|Flags|Size of (?:this header|section headers)):.*")
    assert wanted.findall(ours) == wanted.findall(theirs) != []


@every_target
def test_section_types_follow_their_names(target, tmp_path):
    B = spasm.require(target)
    types = {".init_array": "INIT_ARRAY", ".fini_array.5": "FINI_ARRAY", ".note.x": "NOTE", ".init_arrays": "PROGBITS"}
    for number, name in enumerate(types):
        B.data(f"d{number}", u64, 1, section=name)
    text = readelf(target, tmp_path, B.finish(), "--sections")
    assert {name: re.search(rf" {re.escape(name)} +(\w+)", text)[1] for name in types} == types


@pytest.mark.parametrize("linker", ["ld", "lld"])
@pytest.mark.parametrize(
    ("target", "kind"),
    [
        *((name, "-static") for name in TOOLS),
        *((name, kind) for name in POSITION_INDEPENDENT for kind in ("-pie", "-shared")),
    ],
)
def test_linkers_take_it_without_a_warning(target, linker, kind, tmp_path):
    (tmp_path / "a.o").write_bytes(sample(target).elf())
    run(*gcc(target), "-fPIC", "-c", "-x", "c", "-", "-o", "c.o", input=C_SIDE, cwd=tmp_path)
    program = tool(target, "ld") if linker == "ld" else need("ld.lld", "lld")
    options = ["-m", TOOLS[target].emulation, "--fatal-warnings", "-z", "text"]
    run(program, *options, kind, "-e", "entry", "a.o", "c.o", "-o", "out", cwd=tmp_path)
    assert re.search(r"GNU_STACK .* RW  ", run(tool(target, "readelf"), "-lW", tmp_path / "out"))


@every_target
def test_the_linked_program_runs(target):
    main = "unsigned entry(unsigned); extern unsigned *counter_at; int main(void) { return entry(1) + *counter_at; }"
    assert run_with_c(target, C_SIDE + main, sample(target).elf()).returncode == 1 + 7 + 30 + 3 + 5 + 100 + 5


@pytest.mark.parametrize(
    ("target", "source", "addends"),
    [
        (
            "i386",
            "call f+8; addl $_GLOBAL_OFFSET_TABLE_, %ebx; leal d@GOTOFF-70000(%ebx), %eax; .long d+0x7fffffff",
            [4, 2, -70000, 0x7FFFFFFF],
        ),
        ("armv7", ".arm; bl f; b f+0x1000000; bl f-0x1000000; .word d-3", [-8, 0xFFFFF8, -0x1000008, -3]),
    ],
)
def test_addends_are_read_from_where_the_assembler_put_them(target, source, addends, tmp_path):
    run(*gcc(target), "-c", "-x", "assembler", "-", "-o", tmp_path / "as.o", input=source + "\n")
    file = read_object((tmp_path / "as.o").read_bytes(), spasm.require(target)._target, "as.o")
    assert [fixup.addend for fixup in file.sections[".text"].fixups] == addends
    assert sorted(undefined([file])) == ["d", "f"]


@pytest.mark.parametrize("addend", [1 << 25, -(1 << 25) - 4, 2])
def test_an_addend_that_its_field_cannot_hold_is_refused(addend):
    obj = sample("armv7")
    obj._contents.sections[".text"].fixups.append(Fixup(0, obj._contents.target.relocations[28], "outer", addend))
    with pytest.raises(spasm.Error, match=f"R_ARM_CALL .* cannot hold an offset of {addend} from 'outer'"):
        obj.elf()


@every_target
def test_reading_gives_back_what_was_written(target):
    obj = sample(target)
    file = read_object(obj.elf(), obj._contents.target, "a.o")
    if obj._contents.target.elf.implicit_addends:  # the file has them in its bytes too
        for section in obj._contents.sections.values():
            for fixup in section.fixups:
                fixup.relocation.field.write(section.data, fixup.offset, fixup.addend)
    assert file.sections == obj._contents.sections
    for name, symbol in obj._contents.symbols.items():
        if symbol.section:
            offset = symbol.offset | obj._contents.target.emulation.code_bit * (symbol.kind == "function")
            assert file.symbols[name] == Symbol(name, symbol.kind, symbol.section, offset, symbol.size, symbol.binding)


def pair(target):
    """Two objects. One calls the other, and each has its own `private`."""
    objects = []
    for name, other in [("first", "second"), ("second", "first")]:
        B = spasm.require(target)
        B.extern(other, sig(u32, x=u32))
        private = B.data("private", array(u32, 1500), [1], export=False)
        B.data(f"{name}_at", ptr(void), B.addr(other))
        with B.fn(name, sig(u32, x=u32)) as (x,):
            B.add(x, private[1400])
            B.add(private[3], B.call(other, x))
            B.ret(x)
        objects.append(B.finish())
    return objects


@every_target
def test_placing_gives_the_bytes_that_ld_gives(target, tmp_path):
    objects = pair(target)
    files = [read_object(obj.elf(), obj._contents.target, f"{n}.o") for n, obj in enumerate(objects)]
    assert (undefined(files[:1]), undefined(files)) == (["second"], [])
    image = place(files, objects[0]._contents.target, 0x400000, 0x10000, {})
    for file, obj in zip(files, objects, strict=True):
        (tmp_path / file.name).write_bytes(obj.elf())
    placed = sorted((address, n, name) for (n, name), address in image.sections.items() if n >= 0)
    rules = "".join(f".s{i} {address:#x} : {{ {n}.o({name}) }}\n" for i, (address, n, name) in enumerate(placed))
    # Code may count from the GOT, so ld's must be where ours is. Only ld's has a header, which is left out.
    rules += f".got.plt {image.sections[GOT]:#x} : {{ *(.got.plt) }}"
    rules += " /DISCARD/ : { *(.eh_frame .ARM.exidx*) }"
    (tmp_path / "script").write_text(f"SECTIONS {{ {rules} }}")
    options = ["-m", TOOLS[target].emulation, "--no-relax", "--no-check-sections", "-T", "script"]
    run(tool(target, "ld"), *options, "0.o", "1.o", "-o", "out", cwd=tmp_path)
    run(tool(target, "objcopy"), "-O", "binary", "-R", ".got.plt", "out", "flat", cwd=tmp_path)
    theirs, ours = (tmp_path / "flat").read_bytes(), bytearray()
    for segment in image.segments:
        ours += bytes(segment.address - 0x400000 - len(ours)) + segment.data
    for (n, name), address in image.sections.items():
        for fixup in files[n].sections[name].fixups if n >= 0 else ():
            if fixup.relocation.name == "R_386_GOT32X":  # ld rewrites this load, even with --no-relax
                at = address - 0x400000 + fixup.offset
                ours[at - 2 : at + 4] = theirs[at - 2 : at + 4]
                slot = image.sections[GOT] - 0x400000 + 4 * n
                assert ours[slot : slot + 4] == image.symbols[n, fixup.symbol].to_bytes(4, "little")
                ours[slot : slot + 4] = bytes(4)  # and so has no use for the entry
    assert ours == theirs


@every_target
def test_placing_names_what_is_wrong(target):
    obj = pair(target)[0]
    file = read_object(obj.elf(), obj._contents.target, "a.o")
    far = {"second": 1 << obj.target.bits - 2}
    wraps = target in ("i386", "riscv32")  # their calls reach every address
    for files, outside, message in [
        ([file], {}, r"a\.o uses 'second'"),
        ([file, file._replace(name="b.o")], {}, r"defined in both a\.o and b\.o"),
        *[([file], far, r"a\.o.*cannot reach 'second'")] * (not wraps),
    ]:
        with pytest.raises(spasm.Error, match=message):
            place(files, obj._contents.target, 0x400000, 0x1000, outside)


def test_a_bad_file_is_refused_by_name():
    obj = sample("riscv64")
    data = obj.elf()
    cuts = [data[:size] for size in random.Random(1).sample(range(len(data)), 30)]
    for bad in [b"", b"plain text", sample("aarch64").elf(), *cuts]:
        with pytest.raises(spasm.Error, match=r"bad\.o"):
            read_object(bad, obj._contents.target, "bad.o")
    fixups = obj._contents.sections[".text"].fixups
    fixups[0] = fixups[0]._replace(relocation=fixups[0].relocation._replace(number=250))
    with pytest.raises(spasm.Error, match=r"bad\.o has a relocation of type 250"):
        read_object(obj.elf(), obj._contents.target, "bad.o")
