"""Unwind tables give back the caller's state at every instruction.

A function marked `@shape` defines `f`, which is then stepped through on every target with each of `ARGUMENTS`.
Together those must reach all of its instructions.
"""

import io
from bisect import bisect_right

import pytest
from elftools.dwarf.callframe import FDE
from elftools.elf.elffile import ELFFile

import spasm
from spasm import array, f64, i32, sig, struct, u8
from toolchain import every_target, float_cpu, float_flags, gcc, lld, need_libc, run, run_with_c, tool

F = sig(i32, x=i32)
ARGUMENTS = range(8)
SHAPES = []
shape = SHAPES.append


def hold(B, x, integers=0, floats=0, room=0):
    """Keep this much across a call."""
    kept = [B.var(i32, x) for _ in range(integers)] + [B.var(f64, x) for _ in range(floats)]
    for n, variable in enumerate(kept):
        B.add(variable, n + 1)
    if room:
        B.mv(B.local(array(u8, room))[room - 1], 1)
    total = B.var(i32, B.call("inner", x))
    for variable in kept:
        B.add(total, B.var(i32, variable))
    return total


def holding(**amounts):
    def define(B):
        with B.fn("f", F) as (x,):
            B.ret(hold(B, x, **amounts))

    define.__name__ = f"holding {amounts}"
    return define


SHAPES += [holding(integers=n, floats=m) for n, m in [(0, 0), (1, 0), (4, 0), (16, 0), (0, 1), (3, 3), (2, 14)]]
# Each side of the limits of immediates, of the index's opcodes, of a page and of unrolled probes.
SHAPES += [holding(integers=2, room=n) for n in (8, 256, 264, 512, 520, 2024, 2040, 2048, 4096, 4104, 9000, 70000)]


@shape
def leaf(B):
    with B.fn("f", F) as (x,):
        B.ret(x)


@shape
def several_exits(B):
    with B.fn("f", F) as (x,):
        B.ret(0, when=x == 0)
        total = hold(B, x, integers=1)
        B.ret(total, when=x == 1)
        B.ret(x)


@shape
def one_long_epilogue(B):
    with B.fn("f", F) as (x,):
        B.ret(0, when=x == 0)
        total = hold(B, x, integers=8, floats=2, room=40)
        B.ret(total, when=x == 1)
        B.ret(x)


@shape
def tail_calls(B):
    with B.fn("f", F) as (x,):
        total = hold(B, x, integers=2, room=24)
        with B.if_(x == 1):
            B.tail("inner", total)
        with B.if_(x == 2):
            B.tail("g", total)
        B.ret(total)
    with B.fn("g", F, export=False) as (x,):
        B.ret(hold(B, x, integers=1))


@shape
def rotated_loop(B):
    with B.fn("f", F) as (x,):
        with B.loop() as again:
            with B.if_(x == 0):
                B.jmp(again, "end")
            B.ret(hold(B, x, integers=1), when=x == 5)
            B.sub(x, 1)
        B.ret(x)


@shape
def switch(B):
    with B.fn("f", F) as (x,):
        with B.switch(x):
            for case in range(6):
                with B.case(case):
                    B.ret(hold(B, x, integers=1) if case % 2 else case)
        B.ret(x)


@shape
def own_convention(B):
    names = {"x86": "ECX EBX", "riscv": "T3 S2", "arm": "X9 X20" if B.target.bits == 64 else "R2 R9"}
    first, last = names[B.target.family].split()
    with B.fn("g", regs=f"{first}, const {last}"):
        B.mv(getattr(B, first), hold(B, B.var(i32, getattr(B, last)), integers=2, floats=1))
    with B.fn("f", F) as (x,):
        B.ret(B.call("g", x, x))


@shape
def struct_result(B):
    Big = struct("big", words=array(i32, 9))
    with B.fn("g", sig(Big, x=i32), export=False) as (x,):
        result = B.local(Big)
        B.mv(result.words[8], hold(B, x))
        B.ret(result)
    with B.fn("f", F) as (x,):
        pointer = B.var(spasm.ptr(sig(Big, x=i32)), B.addr("g"))
        B.ret(B.call(pointer, B.call("g", x).words[8]).words[8])


@shape
def global_offset_table(B):
    count = B.data("count", i32, 5)
    with B.fn("f", F) as (x,):
        B.add(count, hold(B, x))
        B.ret(count)


@shape
def native_pushes(B):
    push, pop = {
        "x86": ("push $x", "pop $x"),
        "arm": ("str $x, [sp, #-16]!", "ldr $x, [sp], #16"),
        "riscv": ("addi sp, sp, -16\n sw $x, 0(sp)", "lw $x, 0(sp)\n addi sp, sp, 16"),
    }[B.target.family]
    with B.fn("f", F) as (x,):
        word = B.var(spasm.usize, hold(B, B.var(i32, x), integers=2))
        B.asm(push, x=word)
        with B.if_(x == 1):
            B.asm(pop, x=word)
            B.ret(word)
        B.sub(B.SP, 32)
        B.mv(B.local(i32), word)
        B.add(B.SP, 32)
        B.asm(pop, x=word)
        B.ret(word)


@shape
def conditional_jump_out(B):
    texts = {"x86": "test $x, $x\n jne $to", "riscv": "bnez $x, $to", "arm": "cmp $x, #0\n bne $to"}
    with B.fn("g", sig(i32), export=False):
        B.ret(1)
    with B.fn("f", F) as (x,):
        hold(B, B.var(i32, x), integers=3)
        B.asm(texts[B.target.family], x=x, to=B.addr("g"))
        B.ret(x)


@shape
def address_of_a_block(B):
    with B.fn("f", F) as (x,):
        with B.blk() as block:
            B.add(x, 1)
        if B.target.name == "i386":  # it takes a call to find it
            B.op.lea(B.var(spasm.usize), block)
        B.ret(x)


def build(define, target, **options):
    def script(B):
        B.extern("inner", F)
        define(B)

    return spasm.build(script, target, **options)


def calls_out(obj):
    return any(fixup.symbol == "inner" for fixup in obj._contents.sections[".text"].fixups)


def tables(elf, target, folder):
    """For each function, the rows that pyelftools reads in a linked file, by their offsets from its start."""
    (folder / "a.o").write_bytes(elf)
    run(*lld(target), "-e", "f", "--defsym=inner=f", "a.o", "-o", "a", cwd=folder)
    linked = ELFFile(io.BytesIO((folder / "a").read_bytes()))
    symbols = linked.get_section_by_name(".symtab").iter_symbols()
    names = {s["st_value"] & ~1: s.name for s in symbols if s.name in ("f", "g")}
    found = {}
    for entry in linked.get_dwarf_info().EH_CFI_entries():
        if isinstance(entry, FDE):
            start, column = entry["initial_location"], entry.cie["return_address_register"]
            rows = {row["pc"] - start: row for row in entry.get_decoded().table}
            found[names[start]] = [(at, row, column) for at, row in rows.items()]
    return found


def kept_registers(obj, name):
    """With their sizes. Where ARM's registers overlap, DWARF describes the doubles."""
    machine, kept = obj.target, obj.target.convention(obj.symbols[name].type, obj.layout).kept
    if machine.bits == 64 or machine.family != "arm":
        return kept
    doubles = {d: 8 for d in machine.banks["float"] if d in kept or kept.keys() >= set(d.parts)}
    return {register: size for register, size in kept.items() if register.bank == "int"} | doubles


def mistakes(obj, elf, folder):
    """Step through `f`, and describe each place where the tables do not give what the function was entered with."""
    machine, contents = obj._contents.target, obj._contents
    stubs = {"inner": lambda x: x + 1} if calls_out(obj) else {}
    m = spasm.Machine(elf, signatures=dict.fromkeys(["f", *stubs], F), stubs=stubs)
    rows, cpu, code = tables(elf, machine.name, folder), m._observable("trace"), m._runner.code
    by_number = {
        view.register.number: view.register for view in machine.registers.values() if view.register.bank == "int"
    }
    by_number[machine.sp.number] = machine.sp
    kept = {name: kept_registers(contents, name) for name in rows}
    entered, reached, checked, found = {}, set(), set(), {}

    def load(address, size):
        return int.from_bytes(cpu.uc.mem_read(address, size), "little")

    def state(name, cfa, column, row):
        def value(number, register, size):
            rule = row.get(number)
            if rule is None or rule.type == "SAME_VALUE":
                return cpu.get(register, size)
            return load(cfa + rule.arg, size) if rule.type == "OFFSET" else rule.type

        values = {register.name: value(register.number, register, size) for register, size in kept[name].items()}
        in_memory = not row and not machine.link
        back = load(cfa - machine.word, machine.word) if in_memory else value(column, machine.link, machine.word)
        return values | {"the CFA": cfa, "the return address": back}

    def step(address):
        routine = code.routine(address)
        name, offset = routine.name, address - routine.address
        if offset and (address, cpu.get(machine.sp)) in checked:
            return
        checked.add((address, cpu.get(machine.sp)))
        _, row, column = rows[name][bisect_right(rows[name], offset, key=lambda row: row[0]) - 1]
        if offset == 0:
            entered[name] = state(name, cpu.get(machine.sp) + machine.pushed, column, {})
        unwound = state(name, cpu.get(by_number[row["cfa"].reg]) + row["cfa"].offset, column, row)
        text = code.at(address).text
        wrong = [key for key in unwound if unwound[key] != entered[name][key]]
        if wrong:
            found[f"{name}+{offset:#x}: {text}"] = wrong
        reached.add((name, offset))

    with cpu.observed(code.span, step):
        for x in ARGUMENTS:
            m.call("f", x)
    if elf == obj.elf():
        every = {
            (name, line.offset - contents.symbols[name].offset)
            for name in rows
            for line in contents.lines[name]
            if line.size
        }
        assert not every - reached, obj.listing()
    return found


@every_target
@pytest.mark.parametrize("frame_pointers", [False, True])
def test_every_instruction_can_be_unwound(target, frame_pointers, tmp_path):
    objects = {d.__name__: build(d, target, cpu=float_cpu(target), frame_pointers=frame_pointers) for d in SHAPES}
    assert {name: found for name, obj in objects.items() if (found := mistakes(obj, obj.elf(), tmp_path))} == {}


@every_target
def test_the_assembly_text_is_as_exact(target, tmp_path):
    for define in [holding(integers=3, floats=3, room=70000), *(d for d in SHAPES if "holding" not in d.__name__)]:
        obj = build(define, target, cpu=float_cpu(target))
        run(
            *gcc(target),
            *float_flags(target),
            "-c",
            "-x",
            "assembler",
            "-",
            "-o",
            tmp_path / "text.o",
            input=obj.assembly(),
        )
        assert mistakes(obj, (tmp_path / "text.o").read_bytes(), tmp_path) == {}, define.__name__


@pytest.mark.parametrize(
    ("damage", "wrong"),
    [
        (lambda frame: frame._replace(depth=frame.depth + 16), "the CFA"),
        (lambda frame: frame._replace(saved=()), "x19"),
        (lambda frame: frame._replace(depth=None), "the return address"),
    ],
)
def test_a_wrong_table_is_seen(damage, wrong, tmp_path):
    obj = build(holding(integers=1), "aarch64")
    line = next(line for line in obj._contents.lines["f"] if line.frame)
    line.frame = damage(line.frame)
    assert any(wrong in names for names in mistakes(obj, obj.elf(), tmp_path).values())


# `inner` throws. The personality of `catcher` takes every exception, and goes on as if the call had returned.
THROWS = r"""
#include <stdio.h>
#include <string.h>
#include <unwind.h>
void catcher(int (*)(int), const void *before, void *after);
__asm__(".text; .balign 4; .type catcher, %function; catcher: .fnstart; .personality catches;"
        "push {r2, r4-r11, lr}; vpush {d8-d15}; mov r3, r0; ldm r1!, {r4-r11}; vldm r1, {d8-d15}; mov r0, #5; blx r3;"
        "ldr r2, [sp, #64]; stm r2!, {r4-r11}; vstm r2, {d8-d15}; vpop {d8-d15}; pop {r2, r4-r11, pc}; .fnend");
int caught;
_Unwind_Reason_Code catches(_Unwind_State state, _Unwind_Control_Block *block, _Unwind_Context *context) {
    caught++;
    return state == _US_VIRTUAL_UNWIND_FRAME ? _URC_HANDLER_FOUND : _URC_INSTALL_CONTEXT;
}
int inner(int x) { static _Unwind_Control_Block block; return _Unwind_RaiseException(&block) + x; }
void check(int (*f)(int)) {
    unsigned before[24], after[24];
    for (int i = 0; i < 24; i++) before[i] = 1000 + i;
    caught = 0, catcher(f, before, after);
    printf("%d", caught == 2 && !memcmp(before, after, sizeof after));
}
"""


@pytest.mark.parametrize(("target", "cpu"), [("armv7", None), ("armv7m", "armv7e-m+fp.dp")])
@pytest.mark.parametrize("frame_pointers", [False, True])
def test_libgcc_throws_through_arm_s_index(target, cpu, frame_pointers, tmp_path):
    need_libc("armv7")
    objects, options = [], {"cpu": cpu, "abi": "hard", "frame_pointers": frame_pointers}
    for n, define in enumerate(SHAPES):
        obj = build(define, target, **options)
        if calls_out(obj):
            (path := tmp_path / f"{n}.o").write_bytes(obj.elf())
            renamed = [f"--redefine-sym={name}={name}{len(objects)}" for name in ("f", "g", "count")]
            run(tool("armv7", "objcopy"), *renamed, "--remove-section=.ARM.attributes", path)
            objects.append(path.read_bytes())
    calls = "".join(f"int f{n}(int); check(f{n}); " for n in range(len(objects)))
    done = run_with_c("armv7", f"{THROWS}int main(void) {{ {calls}}}", *objects, libc=True, options=["-funwind-tables"])
    assert done.stdout == "1" * len(objects) != ""
