"""Build the kernel for one machine, and boot it under QEMU: `python boot.py riscv64`."""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import spasm

HERE = Path(__file__).parent


class Board(NamedTuple):
    options: dict  # for spasm.build
    layout: dict  # for spasm.link
    gcc: str
    cflags: str  # no float registers, since the kernel neither turns them on nor saves them
    qemu: str  # the image's name comes next


BOARDS = {
    "riscv64": Board(
        {"cpu": "rv64imac", "abi": "lp64"},
        {"entry": "_start", "base": 0x8000_0000},
        "riscv64-linux-gnu-gcc",
        "-march=rv64imac -mabi=lp64 -mcmodel=medany",
        "qemu-system-riscv64 -M virt -bios",
    ),
    "aarch64": Board(
        {},
        {"entry": "_start", "base": 0x4008_0000},
        "aarch64-linux-gnu-gcc",
        "-mgeneral-regs-only -mstrict-align",
        "qemu-system-aarch64 -M virt,gic-version=2 -cpu cortex-a53 -kernel",
    ),
    "armv7m": Board(
        {},
        {"entry": "vectors", "base": 0, "sections": {".data": (0x2000_0000, ".rodata")}},
        "arm-linux-gnueabihf-gcc",
        "-mcpu=cortex-m3 -mthumb -mfloat-abi=soft",
        "qemu-system-arm -M mps2-an385 -kernel",
    ),
    "i386": Board(
        {},
        {"entry": "multiboot", "base": 0x10_0000},
        "i686-linux-gnu-gcc",
        "-mgeneral-regs-only",
        "qemu-system-i386 -M pc -vga none -kernel",
    ),
}
CFLAGS = "-O2 -Wall -ffreestanding -fno-pic -fno-stack-protector -fno-asynchronous-unwind-tables"
QEMU_FLAGS = "-display none -monitor none -serial stdio -nic none -no-reboot"


def build(target, folder, with_c, script=HERE / "kernel.py"):
    """The linked image. The C object goes in `folder`."""
    board = BOARDS[target]
    inputs = [spasm.build(script, target, **board.options)]
    if with_c:
        inputs.append(folder / "checksum.o")
        flags = f"{CFLAGS} {board.cflags}".split()
        subprocess.run([board.gcc, *flags, "-c", HERE / "checksum.c", "-o", inputs[-1]], check=True)
    return spasm.link(*inputs, **board.layout)


def qemu(target, binary):
    """The command that boots a flat image, with the UART on standard output."""
    return [*BOARDS[target].qemu.split(), str(binary), *QEMU_FLAGS.split()]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=BOARDS)
    parser.add_argument("qemu_flags", nargs=argparse.REMAINDER, help="more options for QEMU")
    args = parser.parse_args()
    folder = HERE / "build" / args.target
    folder.mkdir(parents=True, exist_ok=True)
    image = build(args.target, folder, with_c=shutil.which(BOARDS[args.target].gcc))
    (folder / "kernel.bin").write_bytes(image.binary())
    (folder / "kernel.elf").write_bytes(image.elf())
    (folder / "kernel.map").write_text(image.map())
    command = qemu(args.target, folder / "kernel.bin") + args.qemu_flags
    if not shutil.which(command[0]):
        return f"The kernel is in {folder}. To boot it, install {command[0]}."
    return subprocess.run(command).returncode


if __name__ == "__main__":
    try:
        sys.exit(main())
    except spasm.Error as error:
        sys.exit(str(error))
