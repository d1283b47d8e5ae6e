"""What x86 native instructions read and write, against this CPU and the manual."""

import ctypes
import multiprocessing
import os
import random
import re

import iced_x86 as iced
import pytest

from spasm.plugins import find_target
from spasm_x86.facts import AF, CF, OF, PF, SF, ZF
from toolchain import gcc, run
from x86_host import this_cpu_has
from x86_samples import example, forms_of, gnu, ours, pick

# Each instruction runs twice on this CPU, from states that agree only in what it is said to read.

NOT_RUN = re.compile(
    r"f.*|e?mms|rd(tsc|rand|seed|pid|pmc|pru).*|wr.*|x(save|rstor|abort|end).*|v?ldmxcsr|std|l[fgs]s|[ls]ldt|s[gi]dt|str|"
    r"u?m(wait|onitor).*|tpause|cpuid|bt[src]?|.*tile.*|[rw].*ssp.*|enqcmds?|clzero|l(ar|sl)|senduipi|smsw"
)

AVX512 = this_cpu_has("avx512bw", "avx512vl")
VIEW, VECTOR_SIZE = ("z", 64) if AVX512 else ("y", 32)
PLACES = {CF: 0, PF: 2, AF: 4, ZF: 6, SF: 7, OF: 11}  # in rflags


def in_rflags(flags):
    return sum(1 << place for flag, place in PLACES.items() if flags & flag)


def registers_of_this_cpu():
    file = find_target("x86_64").register_file
    rest = (*file.wide_vectors, *file.masks) if AVX512 else file.vectors
    return [r for r in (*file.ints.values(), *rest) if r.name != "rsp"]


def run_twice(lines, folder, pipe):
    registers, status = registers_of_this_cpu(), in_rflags(0xFF)
    library = ctypes.CDLL(str(folder / "run.so"))
    state, memory = ctypes.create_string_buffer(64 * len(registers) + 8), ctypes.create_string_buffer(1024)
    middle = (ctypes.addressof(memory) + 512 & -64).to_bytes(8, "little")
    rng, native, ran, faults = random.Random(3), find_target("x86_64").native, 0, []
    for line in lines:
        effects, ins = native.effects(line), native.decoded(line)
        used = iced.InstructionInfoFactory().info(ins).used_memory()
        fixed = {iced.RegisterExt.full_register(m.base): middle for m in used}
        fixed |= {iced.RegisterExt.full_register(m.index): bytes(64) for m in used if m.vsib_size}
        first = {
            r: fixed.get(getattr(iced.Register, r.names.get("z", r.name).upper())) or rng.randbytes(64)
            for r in registers
        }
        second, contents, results = {}, rng.randbytes(1024), []
        for r in registers:
            new = effects.writes.get(r, 64)
            second[r] = first[r] if r in effects.reads else rng.randbytes(new) + first[r][new:]
        facts, flags = effects.facts, rng.getrandbits(12) & status
        read, written = in_rflags(facts.flags_read), in_rflags(facts.flags_written)
        defined = written & ~in_rflags(ins.rflags_undefined & 0x3F)
        other_contents = contents if facts.loads or facts.stores else rng.randbytes(1024)
        for start, old, data in ((first, flags, contents), (second, flags ^ status & ~read, other_contents)):
            state.raw = b"".join(start[r].ljust(64, b"\0") for r in registers) + old.to_bytes(8, "little")
            memory.raw = data
            if library.attempt(native.encode(line), len(native.encode(line)), state):
                break
            raw = state.raw
            end = {r: raw[64 * n :][: VECTOR_SIZE if r.bank == "float" else 8] for n, r in enumerate(registers)}
            faults += [
                f"{line} changes {r}" for r in registers if r not in effects.writes and not start[r].startswith(end[r])
            ]
            new = int.from_bytes(raw[-8:], "little")
            faults += [f"{line} changes flags"] * bool((new ^ old) & status & ~written)
            faults += [f"{line} stores"] * (memory.raw != data and not facts.stores)
            results.append(([end[r] for r in effects.writes if r in end], facts.stores and memory.raw, new & defined))
        else:
            ran += 1
            faults += [f"{line} reads more"] * (results[0] != results[1])
    pipe.send((ran, faults))


RUNNER = r"""
#include <setjmp.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
static sigjmp_buf back;
static void fault(int number) { siglongjmp(back, number); }
static const char before[] = {%s}, after[] = {%s};
int attempt(const char *code, int size, void *state) {
    static char *page;
    if (!page) {
        page = mmap(0, 4096, 7, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        for (int n = SIGILL; n <= SIGSEGV; n++) sigaction(n, &(struct sigaction){.sa_handler = fault}, 0);
    }
    if (sigsetjmp(back, 1)) return 1;
    memcpy(mempcpy(mempcpy(page, before, sizeof before), code, size), after, sizeof after);
    ((void (*)(void *))page)(state);
    return 0;
}
"""


@pytest.mark.skipif(not this_cpu_has("avx2"), reason="this CPU lacks AVX2")
def test_effects_are_what_this_cpu_does(tmp_path):
    rng, target = random.Random(int(os.environ.get("SEED", 4))), find_target("x86_64")
    registers = registers_of_this_cpu()
    flags = f"qword ptr [rdi + {64 * len(registers)}]"
    moves = {"int": "mov", "float": "vmovups", "mask": "kmovq"}
    places = [(moves[r.bank], r.names.get(VIEW, r.name), f"[rdi + {64 * n}]") for n, r in enumerate(registers)]
    places.sort(key=lambda place: place[1] == "rdi")
    saved = [r.name for r in target.callee_saved]
    before = [
        *(f"push {name}" for name in saved),
        "push rdi",
        f"push {flags}",
        "popfq",
        *(f"{m} {r}, {at}" for m, r, at in places),
    ]
    after = ["xchg rdi, [rsp]", *(f"{m} {at}, {r}" for m, r, at in places[:-1]), f"pop {places[-1][2]}"]
    after += ["pushfq", f"pop {flags}"]
    after += [*(f"pop {name}" for name in reversed(saved)), "emms", "vzeroupper", "ret"]
    source = RUNNER % tuple(",".join(map(str, b"".join(gnu("x86_64", part, tmp_path)))) for part in (before, after))
    run(*gcc("x86_64"), "-D_GNU_SOURCE", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "run.so", input=source)

    def place(rng, kind, bits, evex):
        return f"[r9 + {pick(rng, kind[-1] + 'MM', 64, evex)}]" if "VSIB" in kind else "[r9]"

    lines = [
        example(rng, name, form, 64, place)
        for name, form in forms_of(64)
        if not (NOT_RUN.fullmatch(name) or form.is_privileged or form.is_stack_instruction)
        and (AVX512 or form.encoding != iced.EncodingKind.EVEX)
    ]
    for name in ("shl", "sar", "rol", "rcr"):
        lines += [f"{name} {r}, {count}" for r in ("cl", "ecx", "rcx") for count in (5, 9, 18, 31, 32, 0, 33, 64)]
    lines += [f"{name} ecx, ecx" for name in ("xor", "sub", "sbb", "and")] + ["vpternlogd zmm1, zmm2, zmm3, 255"]
    lines += [f"{name} xmm1, xmm1" for name in ("pxor", "pandn", "pcmpeqd", "pcmpgtb", "psubusb", "xorps", "subps")]
    lines += ["kxnorw k1, k2, k2", "vpcmpeqb k1{k2}, zmm1, zmm1", "vpxord zmm1{k1}, zmm1, zmm1", "cvtss2sd xmm1, xmm1"]
    lines = [
        line for line in lines if not re.search(r"\b([er]?spl?|[dfg]s|vzeroupper)\b", line) and ours("x86_64", line)
    ]
    lines = [line for line in lines if target.native.effects(line).flow == "next"]
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=run_twice, args=(lines, tmp_path, sender))
    child.start()
    sender.close()
    ran, faults = receiver.recv()
    child.join()
    assert faults == [] and ran > len(lines) / 2


@pytest.mark.parametrize(
    ("text", "reads", "writes", "flow"),
    [
        ("cpuid", "rax rcx", "rax rbx rcx rdx", "next"),
        ("syscall", "", "r11 rax rcx", "system"),
        ("int 0x80", "", "rax", "system"),
        ("rdtscp", "", "rax rcx rdx", "next"),
        ("wrmsr", "rax rcx rdx", "", "next"),
        ("rep stosb", "rax rcx rdi", "rcx rdi", "next"),
        ("pcmpeqd xmm1, xmm1", "", "xmm1", "next"),
        ("cvtsi2sd xmm1, eax", "rax", "xmm1", "next"),
        ("insertq xmm4, xmm6, 8, 0", "xmm4 xmm6", "xmm4", "next"),
        ("jmp rax", "rax", "", "jump"),
    ],
)
def test_effects_by_the_manual(text, reads, writes, flow):
    effects = find_target("x86_64").native.effects(text)
    names = [" ".join(sorted(register.name for register in found)) for found in effects[:2]]
    assert (*names, effects.flow) == (reads, writes, flow)
