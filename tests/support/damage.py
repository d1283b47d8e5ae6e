"""Damages objects and archives where it hurts, and gives them to all that reads them.

`python damage.py FOLDER FIRST LAST` tries those seeds on the files that `make_samples` left in the folder.
"""

import contextlib
import io
import random
import struct
import sys
import traceback
from pathlib import Path
from typing import NamedTuple

from elftools.elf.elffile import ELFFile

import spasm
from spasm.cli.main import main
from spasm.plugins import find_target

SOURCE = """
typedef unsigned long long wide __attribute__((aligned(16)));
typedef struct { const short a : 3, : 0, b : 9; union { float f; char c[2][3]; }; } inner;
enum mode { LOW = -1, HIGH = 7 };
struct node { struct node *next; inner in[2]; enum mode mode; int (*visit)(struct node *, ...);
              long double x; wide w; };
struct __attribute__((packed)) tight { char c; _Bool b; volatile int n; char tail[]; } tight;
extern int absent(int) __attribute__((weak));
int common[4], table[3] = {1, 2, 3}, *const pointer = table;
__attribute__((aligned(32), noinline)) static int twice(int x) { return 2 * x + *pointer; }
__attribute__((constructor(200))) void early(void) { common[1] = 5; }
int walk(struct node *n, inner by_value) { return n ? n->mode + by_value.b : 0; }
int f(int x) { return absent ? absent(x) : twice(x) + common[x & 3] + "text"[x & 3]; }
"""
TEXT = """
.globl f; .type f, %function; .section .text.f, "axG", %progbits, f, comdat; f: nop; .balign 16; nop; .size f, . - f
.globl n; n = 7; .comm common, 8, 8; .data; .globl table; table: .dc.a f, common + 4; .bss; .zero 64
"""
VARIANTS = ["-O2 -fPIC", "-O1 -g -fno-pic", "-O1 -gdwarf-2 -ffunction-sections", "-O1 -g -gz"]
ASKED = {"f": spasm.sig(spasm.i32, x=spasm.i32)}


def script(B):
    table = B.data("table", spasm.array(spasm.ptr(spasm.void), 2), [B.addr("f"), b"text"])
    with B.fn("f", ASKED["f"]) as (x,):
        B.mv(B.data("common", spasm.usize), table[1])
        with B.switch(x):
            for n in range(5):
                with B.case(n):
                    B.ret(n * n)
        B.ret(0)


def make_samples(folder, target, variants=VARIANTS):
    """Files from gcc, clang, GNU as, ar and SPASM, named for their target."""
    from toolchain import clang, gcc, run, tool

    def path(name):
        return folder / f"{target}-{name}"

    for n, options in enumerate(variants):
        for name, compiler in [("gcc", gcc), ("clang", clang)]:
            flags = [*options.split(), "-fcommon", "-ffreestanding", "-w"]
            run(*compiler(target), *flags, "-c", "-xc", "-", "-o", path(f"{name}{n}.o"), input=SOURCE)
    run(*gcc(target), "-g", "-c", "-xassembler", "-", "-o", path("as.o"), input=TEXT)
    path("spasm.o").write_bytes(spasm.build(script, target, debug=True).elf())
    for name, keys in [("gnu.a", "rcs"), ("thin.a", "rcsT")]:
        run(tool(target, "ar"), keys, path(name), path("clang0.o"), path("as.o"))
    members = [(b"#1/12", b"__.SYMDEF\0\0\0" + bytes(8)), (b"#1/4", b"as.o" + path("as.o").read_bytes())]
    path("bsd.a").write_bytes(b"!<arch>\n" + b"".join(b"%-48s%-10d`\n%s" % (n, len(d), d) for n, d in members))


class Spot(NamedTuple):
    at: int
    size: int
    text: bool = False


def fields(start, form):
    sizes = [struct.calcsize(letter) for letter in form]
    return [Spot(start + sum(sizes[:n]), size) for n, size in enumerate(sizes)]


def spots(data):
    """The fields of a sound file, in groups that are each as likely to be hit."""
    if data.startswith(b"!<"):
        starts = [at - 58 for at in range(66, len(data)) if data[at : at + 2] == b"`\n"]
        index = [Spot(at, 1) for at in range(68, min(len(data), 160))]
        return [index, [spot for at in starts for spot in (Spot(at, 16, True), Spot(at + 48, 10, True))]]
    elf = ELFFile(io.BytesIO(data))
    word = "I" if elf.elfclass == 32 else "Q"
    forms = {"SHT_SYMTAB": "IIIBBH" if word == "I" else "IBBHQQ", "SHT_GROUP": "I"}
    forms["SHT_REL"] = "IBHB" if word == "I" else "QII"
    forms["SHT_RELA"] = forms["SHT_REL"] + word
    rows = [
        spot
        for n in range(elf["e_shnum"])
        for spot in fields(elf["e_shoff"] + n * elf["e_shentsize"], f"II{word * 4}II{word * 2}")
    ]
    groups = {"header": fields(4, "BBBB") + fields(16, f"HHI{word * 3}IHHHHHH"), "rows": rows, "more rows": rows}
    for section in elf.iter_sections():
        start, size, kind = section["sh_offset"], section["sh_size"], section["sh_type"]
        if kind == "SHT_NOBITS" or section["sh_flags"] & 4:  # damaged code is not the readers' affair
            continue
        form = forms.get(kind, "B")
        own = section.name if section.name in (".debug_info", ".debug_abbrev") or "attrib" in section.name else kind
        step = struct.calcsize(f"<{form}")
        groups.setdefault(own, []).extend(s for at in range(start, start + size, step) for s in fields(at, form))
        if section["sh_flags"] & 0x800:
            groups.setdefault("compressed", []).extend(fields(start, "I" + word * 2 if word == "I" else "IIQQ"))
    debug = [groups[name] for name in (".debug_info", ".debug_abbrev") * 2 if name in groups]
    return [group for group in (*groups.values(), *debug) if group]


def damaged(data, groups, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 3, 6])):
        at, size, text = rng.choice(group := rng.choice(groups))
        if text:
            words = [b"", b"/", b"//", b"/0", b"/99999", b"/SYM64/", b"/x", b"#1/9", b"-1", b"0", b"9" * 10, b"\xff"]
            data[at : at + size] = rng.choice(words).ljust(size)
            continue
        old, other = int.from_bytes(data[at : at + size], "little"), rng.choice(group).at
        power = 1 << rng.randrange(8 * size + 1)
        choices = [0, -1, old + 1, old - 1, old ^ power, power, power - 1, rng.randrange(40), len(data), -old]
        choices += [rng.getrandbits(64), 0xFFF1, 0xFFF2, 8, int.from_bytes(data[other : other + size], "little")]
        data[at : at + size] = (rng.choice(choices) % (1 << 8 * size)).to_bytes(size, "little")
    return bytes(data[: rng.randrange(len(data))] if rng.random() < 0.02 else data)


@contextlib.contextmanager
def refusal():
    """Let a `spasm.Error` pass, unless it only hides a slip of SPASM's own."""
    try:
        yield
    except spasm.Error as error:
        if "of a form not known" in error.message:  # which is said of any exception while DWARF is read
            while isinstance(error, spasm.Error):
                error = error.__context__
            if not any("elftools" in frame.filename for frame in traceback.extract_tb(error.__traceback__)):
                raise error from None


def in_machine(path, target, rng):
    m = spasm.Machine(path, signatures=rng.choice([ASKED, {"f": None}, None]))
    for use in (
        lambda: m.call("f", 1, budget=300),
        lambda: m.call("walk", {"next": {}, "in": [{"b": 1}]}, {"a": 1}, budget=300),
        lambda: m.data("table").value,
        lambda: m.data("tight").value,
    ):
        with refusal():
            use()


def in_linker(path, target, rng):
    image = spasm.link(path, entry="f", base=rng.choice([None, 0x10000]))
    for output in (image.map, image.elf, image.binary):
        with refusal():
            output()


def in_script(path, target, rng):
    B = spasm.require(target)
    c = B.include_dwarf(path)
    for n, name in enumerate(list(c)):
        with refusal():
            if isinstance(kind := c[name], spasm.Type):
                B.data(f"mine{n}", kind, section=".bss")
                with B.fn(f"takes{n}", spasm.sig(spasm.void, x=kind)):
                    pass
    B.finish().header()


def in_layout(path, target, rng):
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as errors:
        assert main(["layout", str(path)]) in (0, 1) and "Traceback" not in errors.getvalue(), errors.getvalue()


def in_this_process(path, target, rng):
    if target == find_target(None).name:
        library = spasm.load(path, signatures=ASKED)
        for name in dir(library):  # and nothing is called
            with refusal():
                getattr(library, name)


def attempt(folder, seed, known={}):  # noqa: B006
    """How many of the readers took the damaged file."""
    rng, taken = random.Random(seed), 0
    sample = rng.choice(sorted(folder.glob("*.[oa]")))
    if sample not in known:
        known[sample] = spots(sample.read_bytes())
    path = folder / f"{seed}.bad"
    path.write_bytes(damaged(sample.read_bytes(), known[sample], rng))
    for reader in (in_machine, in_linker, rng.choice([in_script, in_layout]), in_this_process):
        with refusal():
            reader(path, sample.name.partition("-")[0], rng)
            taken += reader in (in_machine, in_linker)
    path.unlink()
    return taken


if __name__ == "__main__":
    counts = [attempt(Path(sys.argv[1]), seed) for seed in range(int(sys.argv[2]), int(sys.argv[3]))]
    print(sum(counts), 2 * len(counts))
