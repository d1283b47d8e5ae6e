"""The aarch64 target."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cached_property

from spasm.base.errors import Error, suggest
from spasm.base.layout import DataModel, Layout
from spasm.base.types import Signature
from spasm.ir.abi import Convention
from spasm.ir.code import REF, Ins, Register
from spasm.ir.relocation import Form, Relocation
from spasm.target.native import InstructionSet
from spasm.target.options import CFlags
from spasm.target.target import ElfFormat, LandingPads, Target

from . import abi, cflags, relocations
from .assembly import SYNTAX
from .atomics import A64Atomics
from .emulation import EMULATION
from .encoding.assembler import KEYSTONE
from .facts import facts
from .frame import A64Framer
from .registers import NAMED, SP, ZERO, V, X
from .select import A64Selector

# The features that gcc knows, so that a misspelt +nofp or +lse cannot pass in silence.
FEATURES = """fp simd crypto crc lse fp16 rcpc rdma dotprod aes sha2 sha3 sm4 fp16fml sve profile rng memtag sb ssbs
predres sve2 sve2-sm4 sve2-aes sve2-sha3 sve2-bitperm tme i8mm f32mm f64mm bf16 flagm pauth ls64 mops cssc sme sme2"""
VARIANT_PCS = 0x80  # STO_AARCH64_VARIANT_PCS


class AArch64(Target):
    name = "aarch64"
    family = "arm"
    bits = 64
    gnu_triples = ("aarch64-linux-gnu",)
    clang_flags = ("--target=aarch64-linux-gnu",)
    triples = "(aarch64|arm64)(-(?!.*(windows|mingw|apple|ilp32)).*)?"
    hardenings = cflags.HARDENINGS
    model = DataModel(word=8, char_signed=False, padding_bits_align=True)
    registers = NAMED
    sp, zero, link = SP, ZERO, X[30]
    callee_saved = abi.CALLEE_SAVED
    call_scratch = X[16:18]
    scratch = X[17:8:-1]
    selector = A64Selector
    framer = A64Framer
    atomics = A64Atomics
    facts = staticmethod(facts)
    frame_pointer = X[29]
    landing_pads = LandingPads("bti c", "bti j", 0xC0000000, 1)
    elf = ElfFormat(machine=183, code_marker="$x", data_marker="$d", variant_mark=VARIANT_PCS)
    pointer_relocation = relocations.ABS64
    known_relocations = relocations.ALL
    offset_relocation = relocations.PREL32
    wide_offset_relocation = relocations.PREL64
    code_align = instruction_unit = 4
    syntax = SYNTAX
    emulation = EMULATION

    def __init__(self, cpu: str | None, abi: str | None) -> None:
        self.cpu, self.abi = cpu or "armv8-a", abi or "lp64"
        version, *modifiers = self.cpu.split("+")
        if not re.fullmatch(r"armv[89](\.[1-9])?-a", version):
            raise Error(f"aarch64 has no CPU {cpu!r}; give one as gcc's -march does, as armv8.2-a+crc")
        known = [prefix + name for name in FEATURES.split() for prefix in ("", "no")]
        for word in modifiers:
            if word not in known:
                raise Error(f"aarch64 has no feature {word!r}{suggest(word, known)}")
        if self.abi != "lp64":
            raise Error(f"aarch64 has no ABI {abi!r}; it has lp64")
        # x18 is the platform's, and x29 holds the chain of frames that C code keeps.
        self.banks = {"int": X[:18] + X[19:29], "float": V}
        if "nofp" in modifiers:
            self.banks, self.float_sizes = {"int": self.banks["int"]}, ()
            self.callee_saved = dict.fromkeys(X[19:30], 8)

    def chosen_by(self, flags: CFlags, cpu: str | None) -> tuple[str | None, str | None]:
        return cflags.choose_cpu(flags, cpu), flags.value("-mabi")

    def harden(self, code: list[Ins], hardening: frozenset[str]) -> list[Ins]:
        return cflags.with_signed_returns(code) if cflags.SIGNED_RETURNS in hardening else code

    def c_convention(self, signature: Signature, layout: Layout) -> Convention:
        return abi.convention(signature, layout)._replace(kept=self.callee_saved)

    def encode(self, texts: Sequence[str]) -> list[bytes]:
        return KEYSTONE.encode_all(texts)

    @cached_property
    def native(self) -> InstructionSet:
        from .native import A64Instructions

        return A64Instructions()

    def native_reference(self, text: str, relocation: Relocation) -> Form:
        """A script may use a spelling that keystone must not see."""
        return Form(self.native.encode(text.replace(REF, relocation.blank)), relocation)

    def branch_forms(self, text: str, scratch: Register | None) -> Sequence[Form]:
        return [self.reference(text, relocations.of_instruction(text))]

    def native_branch_forms(self, text: str, scratch: Register | None) -> Sequence[Form]:
        return [self.native_reference(text, relocations.of_instruction(text))]

    def padding(self, size: int) -> bytes:
        return bytes(size % 4) + bytes.fromhex("1f2003d5") * (size // 4)
