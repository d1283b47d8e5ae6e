"""Holds the effects of A32 and Thumb instructions to what unicorn does with them."""

import random
import re

import unicorn
from unicorn import arm_const as names

import spasm
from spasm.plugins import find_target
from spasm_arm.a32.registers import D, Q, R, S
from spasm_arm.common.facts import C, N, V, Z

WORDS = {register: [n] for n, register in enumerate(R)}
WORDS |= {r: [15 + n * r.size // 4 + k for k in range(r.size // 4)] for bank in (S, D, Q) for n, r in enumerate(bank)}
SYSTEM = r"msr|mrs|vm(sr|rs)|cps|setend|srs|wf|yield|m[cr]+2?(..)? |cdp|[ls][dt]c|swp|.*\^|.*\b(r15|pc)\b"
BRANCH = r"b(?!f|ic)|cbn?z|rfe"
NZCV = 15 << 28


def in_apsr(flags):
    return sum(1 << 31 - n for n, flag in enumerate((N, Z, C, V)) if flags & flag)


class Cpu:
    """Runs one instruction. Its state is a word for each of r0 to r14 and for each half of d0 to d31."""

    CODE, SIZE = 0x100000, 0x20000

    def __init__(self, thumb):
        self.uc, self.thumb = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_ARM), thumb
        self.uc.ctl_set_cpu_model(names.UC_CPU_ARM_MAX)
        self.uc.reg_write(names.UC_ARM_REG_FPEXC, 1 << 30)
        self.uc.mem_map(0, self.SIZE)
        self.uc.mem_map(self.CODE, 0x20000)
        self.at = self.end = self.CODE
        self.ints = [getattr(names, f"UC_ARM_REG_R{n}") for n in range(15)]
        self.doubles = [getattr(names, f"UC_ARM_REG_D{n}") for n in range(32)]

    def load(self, code):
        self.at += 16  # unicorn may have translated the next words already
        self.end = self.at + len(code)
        self.uc.mem_write(self.at, code)

    def step(self, words, flags, memory):
        """The words afterwards, NZCV, the memory, and all else that may change."""
        uc = self.uc
        doubles = [low | high << 32 for low, high in zip(words[15::2], words[16::2], strict=True)]
        uc.reg_write(names.UC_ARM_REG_CPSR, flags | 0x13)  # this also ends an IT block that a fault left open
        uc.reg_write_batch([*zip(self.ints + self.doubles, words[:15] + doubles, strict=True)])
        uc.reg_write(names.UC_ARM_REG_FPSCR, 0)
        uc.mem_write(0, memory)
        uc.emu_start(self.at | self.thumb, self.end)
        *after, cpsr, fpscr = uc.reg_read_batch(
            [*self.ints, *self.doubles, names.UC_ARM_REG_CPSR, names.UC_ARM_REG_FPSCR]
        )
        halves = [half for double in after[15:] for half in (double & 0xFFFFFFFF, double >> 32)]
        return [*after[:15], *halves], cpsr & NZCV, uc.mem_read(0, self.SIZE), (cpsr & ~NZCV, fpscr)


def check_effects(target, texts, skip=SYSTEM):
    """Nothing changes but what is said to be written, and nothing matters but what is said to be read.

    A text may start with an `it` for its one instruction.
    """
    rng, native, cpu = random.Random(3), find_target(target).native, Cpu(target == "armv7m")
    memory, other_memory, ran, faulted = rng.randbytes(cpu.SIZE), rng.randbytes(cpu.SIZE), 0, 0
    for text in texts:
        last = text.rpartition("; ")[2]
        if re.match(skip, last) or re.match(BRANCH, last) or (effects := native.effects(last)).flow != "next":
            continue
        read = {word for register in effects.reads for word in WORDS[register]}
        written = {word for register in effects.writes for word in WORDS[register]}
        whole = {word for register, size in effects.writes.items() if size for word in WORDS[register]}
        first, second = ([rng.getrandbits(32) for _ in range(79)] for _ in range(2))
        if "[" in text or last.startswith(("ldm", "stm", "vldm", "vstm", "push", "pop")):
            first[:15] = [0x4000 + 32 * rng.randrange(256) for _ in range(15)]
        elif rng.random() < 0.3:  # a shift by one of these keeps the carry
            first[:15] = [word & ~255 for word in first[:15]]
        second = [first[n] if n in read or n in written - whole else word for n, word in enumerate(second)]
        facts, flags = effects.facts, rng.getrandbits(4) << 28
        flags_read, flags_written = in_apsr(facts.flags_read), in_apsr(facts.flags_written)
        cpu.load(spasm.encode(target, text.replace("; ", "\n")))
        try:
            a, flags_a, stored_a, rest_a = cpu.step(first, flags, memory)
            contents = memory if facts.loads or facts.stores else other_memory
            b, flags_b, stored_b, rest_b = cpu.step(second, flags ^ NZCV & ~flags_read, contents)
        except unicorn.UcError:  # an index took it outside memory
            faulted += 1
            continue
        ran += 1
        assert {n for n in range(79) if a[n] != first[n] or b[n] != second[n]} <= written, text
        assert [a[n] for n in written] == [b[n] for n in written] and rest_a == rest_b, text
        assert stored_a == (stored_b if effects.stores and facts.stores else memory), text
        assert not (flags_a ^ flags) & ~flags_written and not (flags_a ^ flags_b) & flags_written, text
        assert effects.grows is None or (a[13] + effects.grows - first[13]) % 2**32 == 0, text
    assert ran > 9 * faulted
