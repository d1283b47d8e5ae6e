"""Running on this CPU: where Linux keeps a signalled x86-64 thread's registers, as <sys/ucontext.h> has it."""

from __future__ import annotations

import ctypes
import signal

from spasm.target.emulation import Host

from . import relocations

WORDS = "r8 r9 r10 r11 r12 r13 r14 r15 rdi rsi rbp rbx rdx rax rcx rsp rip eflags segments error trap mask cr2 fpu"
OFFSETS = {name: 40 + 8 * n for n, name in enumerate(WORDS.split())}  # in a ucontext_t
# The offset and size of each register in the FXSAVE image that "fpu" points to.
FPU = {"fpcw": (0, 2), "fpsw": (2, 2), "fptags": (4, 1), "mxcsr": (24, 4)}
FPU |= {f"xmm{n}": (160 + 16 * n, 16) for n in range(16)}
# If that image holds the magic number, XSAVE's header follows it, and starts with a mask of the components in use.
MAGIC_AT, MAGIC, COMPONENTS_AT = 464, 0x46505853, 512
AVX_COMPONENTS = 0b1110_0100  # the upper lanes, the masks, and registers 16 to 31
WRITE_FAULT = 2


class X86Host(Host):
    pc = "rip"
    calls = (relocations.PLT32,)

    def __init__(self, context: int) -> None:
        fpu = ctypes.c_uint64.from_address(context + OFFSETS["fpu"]).value
        self.slots = {name: (context + offset, 8) for name, offset in OFFSETS.items()}
        self.slots |= {name: (fpu + offset, size) for name, (offset, size) in FPU.items()}
        self.fpu = fpu

    def get(self, name: str) -> int:
        if name == "fptag":  # FXSAVE abridges it to a bit for each register in use, and 3 means an empty one
            used = super().get("fptags")
            return sum(3 << 2 * n for n in range(8) if not used >> n & 1)
        return super().get(name)

    def clear(self) -> None:
        for name in [*WORDS.split()[:15], *(f"xmm{n}" for n in range(16)), "fpsw", "fptags"]:
            self.set(name, 0)
        self.set("fpcw", 0x37F)
        self.set("mxcsr", 0x1F80)
        if ctypes.c_uint32.from_address(self.fpu + MAGIC_AT).value == MAGIC:
            ctypes.c_uint64.from_address(self.fpu + COMPONENTS_AT).value &= ~AVX_COMPONENTS

    def wrote(self) -> bool:
        return bool(self.get("error") & WRITE_FAULT)

    def overshoot(self, number: int) -> int:
        return int(number == signal.SIGTRAP)

    @staticmethod
    def far_jump(address: int) -> bytes:
        return b"\xff\x25\0\0\0\0" + address.to_bytes(8, "little")  # jmp [rip]
