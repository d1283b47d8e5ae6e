"""What GNU as and llvm-mc make of many instructions at once, on any target."""

import re
import subprocess
import tempfile
from pathlib import Path

from toolchain import need, run, tool

FENCE = "<between-lines!>"
RISCV = "zicbom_zicbop_zicboz_zihintpause_zawrs_zba_zbb_zbc_zbs_svinval"
A64 = "armv8.8-a+crypto+sha3+sm4+fp16+fp16fml+memtag+rng+profile+ras+ssbs+predres"
INTEL, UNIFIED = ".intel_syntax noprefix", ".syntax unified"
# The first line of the source, and the flags. ARMv8 dropped some instructions, so each version is asked in turn.
GNU = {
    "x86_64": [(INTEL, "")],
    "i386": [(INTEL, "")],
    "aarch64": [("", f"-march={A64}")],
    "armv7": [
        (f"{UNIFIED}; .arm", "-march=armv7ve -mfpu=neon-vfpv4"),
        (f"{UNIFIED}; .arm", "-march=armv8-a+crc -mfpu=crypto-neon-fp-armv8"),
    ],
    "armv7m": [(f"{UNIFIED}; .thumb", "-march=armv7e-m -mfpu=fpv5-d16")],
    **{f"riscv{bits}": [("", f"-march=rv{bits}gcvh_{RISCV} -mno-relax")] for bits in (32, 64)},
}
LLVM = {
    "x86_64": [(INTEL, "--triple=x86_64")],
    "i386": [(INTEL, "--triple=i686")],
    "aarch64": [("", "--triple=aarch64 --mattr=+v8.8a,+aes,+sha2,+sha3,+sm4,+fullfp16,+fp16fml,+mte,+rand,+spe,+mops")],
    "armv7": [
        (UNIFIED, "--triple=armv7-none-eabi --mcpu=cortex-a15"),
        (UNIFIED, "--triple=armv8-none-eabi --mcpu=cortex-a53"),
    ],
    "armv7m": [(UNIFIED, "--triple=thumbv7em-none-eabi --mcpu=cortex-m7")],
    **{f"riscv{n}": [("", f"--triple=riscv{n} --mattr=+m,+a,+d,+c,+v,+zba,+zbb,+zbc,+zbs")] for n in (32, 64)},
}


def gnu_as(target, texts):
    """By text, the bytes of those that it takes."""
    return _assembled(target, texts, [tool(target, "as"), "-W"], GNU[target])


def llvm_mc(target, texts):
    return _assembled(target, texts, [need("llvm-mc", "llvm"), "--filetype=obj", "--no-warn"], LLVM[target])


def _assembled(target, texts, command, versions):
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for first, flags in versions:
            rest = [text for text in dict.fromkeys(texts) if text not in found]
            found |= _batch(target, rest, [*command, *flags.split(), "a.s", "-o", "a.o"], first, Path(folder))
    return found


def _batch(target, texts, command, first, folder):
    while texts:
        lines = [(text, line) for text in texts for line in (*text.split("\n"), f'.ascii "{FENCE}"')]
        (folder / "a.s").write_text("\n".join([first, *(line for _, line in lines), ""]))
        result = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", timeout=120)
        if result.returncode == 0:
            run(tool(target, "objcopy"), "-Obinary", "-j.text", "a.o", cwd=folder)
            return dict(zip(texts, (folder / "a.o").read_bytes().split(FENCE.encode())[:-1], strict=True))
        refused = {
            lines[int(n) - 2][0] for n in re.findall(r"a\.s:(\d+):(?:\d+:)? (?:[Ee]rror|Internal)", result.stderr)
        }
        if not refused and len(texts) > 1:  # it crashed
            halves = texts[::2], texts[1::2]
            return {
                text: code for half in halves for text, code in _batch(target, half, command, first, folder).items()
            }
        texts = [text for text in texts if refused and text not in refused]
    return {}
