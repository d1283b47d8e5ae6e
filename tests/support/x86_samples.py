"""Random lines for every form of an x86 instruction, and the bytes that GNU as and SPASM make of them."""

import re
import subprocess
from contextlib import suppress

import iced_x86 as iced
import pytest

import spasm
from spasm import Error
from spasm_x86.encoding.forms import all_forms, kinds_of, size_of
from spasm_x86.encoding.parse import REGISTERS, ROUNDINGS
from toolchain import tool

both = pytest.mark.parametrize("target", ["x86_64", "i386"])
SIZES = {
    1: "byte",
    2: "word",
    4: "dword",
    6: "fword",
    8: "qword",
    10: "tbyte",
    16: "xmmword",
    32: "ymmword",
    64: "zmmword",
}


def gnu(target, lines, folder):
    """What GNU as makes of each line: its bytes, or None for an error or a warning."""
    (folder / "a.s").write_text(".intel_syntax noprefix\n" + "".join(f"{line}\n" for line in lines))
    command = [tool(target, "as"), "-aln", "--listing-lhs-width=5", "a.s"]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=60)
    faulted = {int(n) for n in re.findall(r"a\.s:(\d+): ", result.stderr)}
    codes = {int(n): code for n, code in re.findall(r"^ *(\d+) \S{4,} ([0-9A-F ]+)\t", result.stdout, re.M)}
    return [None if n in faulted or n not in codes else bytes.fromhex(codes[n]) for n in range(2, len(lines) + 2)]


def ours(target, text):
    with suppress(Error):
        return spasm.encode(target, text)


def pick(rng, kind, bits, evex=False):
    names = [name for name, register in REGISTERS.items() if register.kind == kind and name != "st"]
    if kind == "R8":
        return rng.choice(names[:8] if bits == 32 else names[:4] + names[8:])
    return rng.choice(
        {"CR": ["cr0", "cr3"], "DR": names[:8], "SEG": ["ds", "fs"]}.get(
            kind, names[: 8 if bits == 32 else 32 if evex else 16]
        )
    )


def address(rng, kind, bits, evex):
    word = f"R{bits}"
    base, index = pick(rng, word, bits), pick(rng, kind[-1] + "MM" if "VSIB" in kind else word, bits, evex)
    offset = rng.choice([0, 1, -128, 127, 128, 256, -4096, 8128, 8192, (1 << 31) - 1, -(1 << 31)])
    shapes = [f"{base} + {index}*{rng.choice('1248')}", f"{index}*8", base, base, "rip" if bits == 64 else "64"]
    shape = shapes[0] if "SIB" in kind or "MIB" in kind else shapes[2] if index[1:] == "sp" else rng.choice(shapes)
    return f"{rng.choice(['', '', '', 'fs:'])}[{shape} + {offset}]" if shape != "64" else "ds:0x1234"


def example(rng, name, form, bits, place=address):
    """A line for a form, with random operands."""
    evex, operands, in_memory = form.encoding == iced.EncodingKind.EVEX, [], False
    for kind in kinds_of(form):
        stem = re.sub("P[13]$", "", kind.partition("_")[0])
        pointer = f"{SIZES[size]} ptr " if (size := size_of(form.memory_size)) in SIZES else ""
        if kind in ("ES_RDI", "SEG_RSI", "SEG_RBX_AL", "SEG_RDI"):
            if kind != "SEG_RDI":
                operands.append(f"{pointer}[{'r' if bits == 64 else 'e'}{kind.split('_')[1][1:].lower()}]")
        elif kind == "MEM_OFFS":
            operands.append(f"{pointer}ds:{0x123456789A if bits == 64 else 0x1234}")
        elif "MEM" in stem or ("_OR_MEM" in kind and rng.random() < 0.5):
            text, in_memory = place(rng, kind, bits, evex), True
            if form.can_broadcast and rng.random() < 0.5:
                lane = size_of(form.broadcast_memory_size)
                pointer, text = f"{SIZES[lane]} ptr ", f"{text}{{1to{size // lane}}}"
            operands.append(pointer + text)
        elif kind.startswith("IMM"):
            top = 1 << int(re.match(r"IMM(\d+)", kind)[1]) - ("SEX" in kind)
            low = -top if "SEX" in kind and not name.startswith("push") else 0
            operands.append("1" if "CONST" in kind else str(rng.choice([low, top - 1, rng.randrange(low, top)])))
        elif kind.startswith("FAR"):
            operands.append("8:0x1234")
        else:
            operands.append(pick(rng, stem, bits, evex) if "_" in kind else kind.lower().replace("st0", "st"))
    if form.require_op_mask_register or (form.can_use_op_mask_register and rng.random() < 0.5):
        zeroing = form.can_use_zeroing_masking and "[" not in operands[0] and ":" not in operands[0]
        operands[0] += f"{{k{rng.randint(1, 7)}}}" + "{z}" * (zeroing and rng.random() < 0.5)
    if not in_memory and (form.can_use_rounding_control or form.can_suppress_all_exceptions) and rng.random() < 0.5:
        mark = rng.choice(ROUNDINGS) if form.can_use_rounding_control else "sae"
        operands.insert(len(operands) - operands[-1].isdigit(), f"{{{mark}}}")
    lock = "lock " * (form.can_use_lock_prefix and "ptr" in "".join(operands[:1]) and rng.random() < 0.5)
    return f"{lock}{name} {', '.join(operands)}".strip()


def forms_of(bits):
    return [
        (name, form)
        for name, forms in all_forms().items()
        for form in forms
        if form.is_available_in_mode(bits) and not any(k.startswith(("BR", "XBEGIN")) for k in kinds_of(form))
    ]
