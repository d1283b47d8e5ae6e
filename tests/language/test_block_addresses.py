"""Blocks as addresses: threaded code, tables of faults and of patches, and aligned blocks."""

import io
import re

import pytest
from elftools.elf.elffile import ELFFile

import spasm
from by_hand import refusal, results, start
from spasm import array, const, i32, i64, isize, ptr, sig, struct, u8, usize, void
from toolchain import assembled, clang, every_target, gcc, need_libc, run_with_c, with_libc

LOADS = {"x86": "mov $d, $m", "arm": "ldr $d, $m", "riscv64": "ld $d, $m", "riscv32": "lw $d, $m"}
PC = {
    "x86_64": "gregs[REG_RIP]",
    "i386": "gregs[REG_EIP]",
    "aarch64": "pc",
    "armv7": "arm_pc",
    "riscv64": "__gregs[REG_PC]",
}
Entry = struct("entry", instruction=i32, fixup=i32)


def forms(target, obj, tmp_path):
    """SPASM's own object, and what each assembler makes of its text."""
    return [obj.elf(), *(assembled(target, assembler, obj.assembly(), tmp_path) for assembler in (gcc, clang))]


def load(B, d, m):
    B.asm(LOADS.get(B.target.name) or LOADS[B.target.family], d=d, m=m)


def interpreter(B, registers):
    """Opcode 0 stops, 1 adds each register to the sum, 2 doubles the sum, and 3 steps each register."""
    with B.fn("f", sig(isize, code=ptr(const(u8)))) as (code,):
        table = B.data("table", const(array(ptr(void), 4)), [B.addr(B.label(name)) for name in "sadn"])
        total, values = B.var(isize, 0), [B.var(isize, n) for n in range(registers)]

        def dispatch():
            opcode = B.var(usize, code[0])
            B.add(code, 1)
            B.jmp(table[opcode])

        dispatch()
        with B.blk("a", align=16):
            for value in values:
                B.add(total, value)
            dispatch()
        with B.blk("s"):
            B.ret(total)
        with B.blk("d"):
            B.add(total, total)
            dispatch()
        with B.blk("n"):
            for value in values:
                B.add(value, 1)
            dispatch()


@every_target
@pytest.mark.parametrize("registers", [2, 40])
def test_a_threaded_interpreter(target, registers, tmp_path):
    pads = target in ("x86_64", "i386", "aarch64")
    obj = spasm.build(lambda B: interpreter(B, registers), target, landing_pads=pads)
    expected = 3 * sum(range(registers)) + registers
    assert spasm.Machine(obj).call("f", bytes([1, 2, 3, 1, 0])) == expected
    main = f'long f(const char *); int main(void) {{ return f("\\1\\2\\3\\1") == {expected}; }}'
    assert [run_with_c(target, main, elf).returncode for elf in forms(target, obj, tmp_path)] == [1, 1, 1]


@every_target
def test_a_jump_by_address_into_a_loop_and_out_of_it(target):
    B = spasm.require(target)
    with B.fn("f", sig(usize, n=usize)) as (n,):
        i, total, back = B.var(usize), B.var(usize, 0), B.var(ptr(void), B.addr(B.label("back")))
        with B.for_(i, 0, n):
            B.jmp(B.var(ptr(void), B.addr(B.label("cold"))))
            with B.blk("back"):
                B.add(total, i)
        B.ret(total)
        with B.blk("cold"):
            B.add(i, 2)
            B.jmp(back)
    assert results(B, [10], [0]) == [2 + 5 + 8 + 11, 0]


@with_libc
@pytest.mark.parametrize("others", [0, 40])
@pytest.mark.parametrize("named", [False, True])
def test_a_fault_goes_to_its_fixup_with_every_variable_as_it_was(target, others, named, tmp_path):
    """As in Linux, a handler looks the faulting instruction up in a table of distances."""
    need_libc(target)
    B, native = start(target)
    with B.fn("f", sig(isize, p=ptr(isize), x=isize)) as (p, x):
        value = B.mv(native.other, 1000) if named else B.var(isize, 1000)
        rare = [B.add(B.var(isize), x, n) for n in range(others)]
        i = B.var(usize, 3)
        for each in rare * 3:  # which makes the instruction's own operands the ones to spill
            B.add(each, x)
        with B.blk() as access:
            load(B, value, p[i])
            B.may_jump("fixup")
        B.ret(value)
        with B.blk("fixup") as fixup:
            for each in rare:
                B.add(value, each)
            B.ret(B.add(value, i))
    B.data("entry", const(Entry), [B.relative(access), B.relative(fixup)], section="faults")
    main = f"""#define _GNU_SOURCE
    #include <signal.h>
    #include <ucontext.h>
    #include <unistd.h>
    extern const int entry[2]; long f(long *, long);
    static void handle(int n, siginfo_t *info, void *context) {{
        ucontext_t *c = context;
        if (c->uc_mcontext.{PC[target]} != (long)entry + entry[0]) _exit(9);
        c->uc_mcontext.{PC[target]} = (long)(entry + 1) + entry[1];
    }}
    int main(void) {{
        sigaction(SIGSEGV, &(struct sigaction){{.sa_sigaction = handle, .sa_flags = SA_SIGINFO}}, 0);
        return f((long[]){{1, 2, 3, 4}}, 5) == 4 && f(0, 5) == {1003 + sum(20 + n for n in range(others))};
    }}"""
    for elf in forms(target, B.finish(), tmp_path)[: 1 if named else 2]:
        assert run_with_c(target, main, elf, libc=True).returncode == 1


@every_target
def test_a_patched_no_operation(target):
    """The table names the no-operation, and the test writes there what a kernel would."""
    B = spasm.require(target)
    size = 5 if B.target.family == "x86" else 4
    with B.fn("f", sig(usize, x=usize)) as (x,):
        with B.blk() as site:
            B.raw(B._target.padding(size))
            B.may_jump("on")
        B.ret(x)
        with B.blk("on") as on:
            B.ret(B.add(x, 1))
    B.data("patch", const(array(usize, 2)), [B.addr(site), B.addr(on)])
    with B.fn("gap", sig(usize)):
        B.ret(B.sub(B.var(usize), B.addr(on), B.addr(site)))
    obj = B.finish()
    machine, jump = spasm.Machine(obj), obj._contents.target
    form = jump.branch_forms(jump.selector.jump_text, None)[-1]
    code = bytearray(form.code)
    form.relocation.field.write(code, form.at, machine.call("gap") + form.bias - form.at)
    at = obj._contents.symbols[".Lblock.0"].offset
    assert machine.call("f", 7) == 7
    obj._contents.sections[".text"].data[at : at + len(code)] = code
    assert spasm.Machine(obj).call("f", 7) == 8


def test_a_trap_may_go_on():
    B = spasm.require("x86_64")
    with B.fn("f", sig(usize, x=usize)) as (x,):
        with B.blk() as bug:
            B.op.ud2()
            B.may_jump(bug, "end")
        B.ret(x)
    B.data("bugs", const(i32), B.relative(bug))
    assert B.finish()._contents.sections[".text"].data.hex() == "0f0b4889f8c3"


@every_target
def test_distances(target, tmp_path):
    B = spasm.require(target)
    far = B.extern("far", array(i32, 4))
    wide = i64 if target in ("x86_64", "aarch64") else i32
    B.data("near", const(struct("near", a=i32, b=wide)), [B.relative(far[2]), B.relative("far")])
    obj = B.finish()
    main = obj.header() + "int far[4];\n#define AT(x) (int *)((char *)&x + x)\n"
    main += "int main(void) { return AT(near.a) == far + 2 && AT(near.b) == far; }"
    assert obj._contents.symbols["near"].section == ".rodata"
    assert [run_with_c(target, main, elf).returncode for elf in forms(target, obj, tmp_path)] == [1, 1, 1]


@every_target
@pytest.mark.parametrize("align", [8, 64, 4096])
def test_alignment(target, align, tmp_path):
    B = spasm.require(target)
    with B.fn("before", sig(void)):
        pass
    mark = spasm.encode(target, "nop")
    with B.fn("f", sig(usize, n=usize)) as (n,):
        i, total = B.var(usize), B.var(usize, 0)
        for opener in (
            lambda: B.for_(i, 0, n, align=align),
            lambda: B.while_(total < 20, align=align),
            lambda: B.loop(align=align),
            lambda: B.blk(align=align),
        ):
            with opener() as block:
                B.raw(mark)
                B.add(total, 1)
                B.jif(total > 30, block, "end")
        B.ret(total)
    obj = B.finish()
    marks = [line.offset for line in obj._contents.lines["f"] if line.text.startswith(".byte")]
    assert len(marks) == 4 and not any(offset % align for offset in marks)
    assert results(B, [5]) == [32]
    top = obj._contents.sections[".text"].data[marks[0] :][: len(mark) + 2]  # each block starts alike
    for elf in forms(target, obj, tmp_path):
        text = ELFFile(io.BytesIO(elf)).get_section_by_name(".text")
        assert text["sh_addralign"] >= align
        assert sum(text.data().startswith(top, at) for at in range(0, text["sh_size"], align)) == 4
        assert run_with_c(target, "long f(long); int main(void) { return f(5); }", elf).returncode == 32


@every_target
def test_each_block_of_a_naked_function_may_be_a_way_in(target):
    B, native = start(target)
    with B.fn("entries", naked=True):
        for number in (1, 2):
            with B.blk() as entry:
                B.mv(native.result, number)
                B.jmp("out")
        with B.blk("out"):
            native.ret()
    with B.fn("f", sig(usize)):
        B.ret(B.call(B.or_(B.var(ptr(sig(usize))), B.addr(entry), int(target == "armv7m"))))
    assert results(B, []) == [2]


@every_target
def test_a_way_in_that_only_jumps_on_keeps_its_jump(target):
    B, native = start(target)
    with B.fn("entries", naked=True):
        B.jmp("entry")
        with B.blk("entry") as entry:
            B.jmp("right")
        with B.blk("wrong"):
            B.mv(native.result, 1)
            native.ret()
        with B.blk("right"):
            B.mv(native.result, 2)
            native.ret()
    with B.fn("f", sig(usize)):
        B.ret(B.call(B.or_(B.var(ptr(sig(usize))), B.addr(entry), int(target == "armv7m"))))
    assert results(B, []) == [2]


def far_load(B, align=None):
    """The offset needs instructions of its own. Gives a block, and one inside it."""
    with B.fn("f", sig(usize, p=ptr(usize))) as (p,):
        value = B.var(usize, 0)
        with B.blk(align=align) as outer, B.blk() as inner:
            load(B, value, p[0x12345])
            B.may_jump(outer, "end")
        B.ret(value)
    B.data("blocks", array(usize, 2), [B.addr(outer), B.addr(inner)])


@pytest.mark.parametrize("target", ["aarch64", "armv7m", "riscv64"])
def test_an_outer_block_has_the_address_of_its_first_instruction_too(target, tmp_path):
    obj = spasm.build(far_load, target)
    (access,) = [line.offset for line in obj._contents.lines["f"] if line.text.startswith("ld")]
    assert [obj._contents.symbols[f".Lblock.{n}"].offset for n in (0, 1)] == [access, access] and access
    main = "extern long blocks[2]; int main(void) { return blocks[0] == blocks[1]; }"
    assert [run_with_c(target, main, elf).returncode for elf in forms(target, obj, tmp_path)] == [1, 1, 1]


def test_an_aligned_block_never_has_an_unaligned_address():
    B = spasm.require("aarch64")
    far_load(B, align=64)
    assert "an aligned block" in refusal(B)


def test_what_follows_a_trap_gets_no_landing_pad():
    B = spasm.require("x86_64")
    with B.fn("f", sig(void)):
        B.op.ud2()
        B.may_jump("one")
        B.may_jump("other")
        for name in "one", "other":
            with B.blk(name):
                B.ret()
    assert B.finish(landing_pads=True)._contents.sections[".text"].data.hex() == "f30f1efa0f0bc3c3"


@every_target
def test_a_handler_may_start_with_an_instruction_that_faults(target):
    B = spasm.require(target)
    with B.fn("f", sig(usize, x=usize)) as (x,):
        words = B.local(array(usize, 5000))
        B.mv(words[4999], x)
        B.jmp(B.var(usize, B.addr(B.label("handler"))))
        with B.blk("handler"), B.blk() as access:
            load(B, x, words[4999])
            B.may_jump("fixup")
        B.ret(x)
        with B.blk("fixup") as fixup:
            B.ret(0)
    B.data("entry", const(Entry), [B.relative(access), B.relative(fixup)])
    assert results(B, [7]) == [7]


def test_a_push_that_faults_leaves_the_stack_as_it_was():
    B = spasm.require("x86_64")
    with B.fn("f", sig(usize, x=usize)) as (x,):
        kept = B.local(usize)
        B.mv(kept, x)
        B.op.push(kept)
        B.may_jump("out")
        B.op.pop(x)
        with B.blk("out"):
            B.ret(B.add(x, kept))
    assert results(B, [4]) == [8]
    assert re.findall(r"cfi_def_cfa_offset (\d+)", B.finish().assembly()) == ["16", "24", "16", "8"]


def test_a_function_that_lacks_a_block_is_left_out():
    B = spasm.require("x86_64")
    with pytest.raises(spasm.Error, match="no block named"), B.fn("f", sig(void)):
        B.data("d", usize, B.addr(B.label("missing")))
    assert "left unfinished" in refusal(B)


@every_target
def test_a_native_call_to_an_undeclared_name_says_to_declare_it(target):
    B, native = start(target)
    with B.fn("f", sig(void)):
        native.call("__thunk")
    assert re.search("'__thunk'.*B.extern", refusal(B))


def unreached(B, native, x):
    B.ret(x)
    with B.blk() as lost:
        B.ret(1)
    B.data("d", usize, B.addr(lost))


def native_indirect_jump(B, native, x):
    B.mv(x, B.addr(B.label("on")))
    native.jump(x)
    with B.blk("on"):
        B.ret(x)


def after_a_call(B, native, x):
    native.call("f")
    B.may_jump("this", "end")
    B.ret(x)


def call_by_address(B, native, x):
    with B.blk() as block:
        native.call(B.addr(block))
    B.ret(x)


def unwritten_at_the_fixup(B, native, x):
    value = B.var(usize)
    load(B, value, B.at(usize, x))
    B.may_jump("fixup")
    with B.blk("fixup"):
        B.ret(value)


def pointer_to_an_instruction(B, native, x):
    with B.if_(x == 0):
        B.jmp(B.var(usize, B.addr(B.label("access"))))
    with B.blk("access"):
        load(B, x, B.at(usize, x))
        B.may_jump("fixup")
    with B.blk("fixup") as fixup:
        B.ret(B.addr(fixup))


def its_own_fixup(B, native, x):
    with B.blk() as again:
        load(B, x, B.at(usize, x))
        B.may_jump(again)
    B.ret(B.addr(again))


@every_target
@pytest.mark.parametrize(
    ("body", "words"),
    [
        (unreached, "nothing in its function leads to it"),
        (native_indirect_jump, "B.jmp.pointer. or B.tail"),
        (after_a_call, "cannot follow a call"),
        (call_by_address, "by its address"),
        (unwritten_at_the_fixup, "before anything writes it"),
        (pointer_to_an_instruction, "name the instruction by B.relative"),
        (its_own_fixup, "another block around it"),
        (lambda B, native, x: B.jmp(x), "this function has none"),
    ],
)
def test_what_cannot_be_built(target, body, words):
    B, native = start(target)
    with B.fn("f", sig(usize, x=usize)) as (x,):
        body(B, native, x)
    assert re.search(words, refusal(B))


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda B, x: B.label("nowhere"), "no block named 'nowhere'"),
        (lambda B, x: [B.label("a"), B.blk("a"), B.done(), B.blk("a"), B.done()], "2 blocks are named"),
        (lambda B, x: B.label("a").__enter__(), "only names a block"),
        (lambda B, x: B.label(3), "a block's name"),
        (lambda B, x: B.may_jump("this"), "directly after a native"),
        (lambda B, x: B.jmp(x, "end"), "a pointer to the start"),
        (lambda B, x: B.jmp(B.addr("f")), "B.tail"),
        (lambda B, x: B.mv(x, B.relative("f")), "only data can hold it"),
        (lambda B, x: B.relative(B.local(u8)), "whose address the linker knows"),
        (lambda B, x: B.data("d", u8, B.relative("f")), "cannot hold a distance"),
        (lambda B, x: B.data("d", ptr(u8), B.relative("f")), "cannot hold a distance"),
        (lambda B, x: B.data("d", i64, B.relative("f")), "takes 32 bits"),
        (lambda B, x: B.data("d", i32, B.relative("g")), "no function or data named 'g'"),
        (lambda B, x: B.loop(align=3), "power of two"),
        (lambda B, x: B.blk(align=1 << 17), "at most 65,536"),
    ],
)
def test_mistakes(mistake, words):
    B = spasm.require("riscv64")
    with pytest.raises(spasm.Error, match=words) as caught:
        with B.fn("f", sig(void, x=usize)) as (x,):
            mistake(B, x)
        B.finish()
    assert caught.value.where.file == __file__
