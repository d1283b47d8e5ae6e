"""The CPUs and float ABIs of 32-bit ARM, and the build attributes by which an object tells a linker of them."""

from __future__ import annotations

import io
import re
from itertools import islice
from typing import NamedTuple

from spasm.base.errors import Error
from spasm.target.target import attributes_section

# The numbers of build attributes.
ARCH, PROFILE, FPU, SIMD, NUMBER_MODEL, PRECISION, FLOAT_ARGUMENTS = 6, 7, 10, 12, 23, 27, 28
ENUM_SIZE, UNALIGNED_ACCESS = 26, 34
ABI_TAGS = {
    20: 1,  # it may use denormal numbers
    NUMBER_MODEL: 3,  # it may use all of IEEE 754's numbers
    24: 1,  # it needs doublewords aligned to 8 bytes
    25: 1,  # it keeps the stack aligned to 8 bytes
}
V7A = {ARCH: 10, PROFILE: ord("A"), 8: 1, 9: 2, 44: 2}  # A32, Thumb-2 for a linker's veneers, and division
V7M = {ARCH: 10, PROFILE: ord("M"), 9: 2}
V7EM = V7M | {ARCH: 13}
ABIS = ("soft", "softfp", "hard")


class Cpu(NamedTuple):
    arch: str  # as an assembler's .arch spells it
    fpu: str  # as an assembler's .fpu spells it
    tags: dict[int, int]  # its build attributes
    float_sizes: tuple[int, ...] = ()
    doubles: int = 0  # how many d registers it has


# The CPUs of each profile, by a pattern for the names that gcc gives them.
APPLICATION = {
    r"armv7ve\+simd|armv8(\.\d)?-a(\+(crc|simd|crypto))*": Cpu(
        "armv7ve", "neon-vfpv4", V7A | {FPU: 5, SIMD: 2}, (4, 8), 32
    ),
    r"armv7ve(\+nofp)?|armv8(\.\d)?-a(\+crc)?\+nofp": Cpu("armv7ve", "softvfp", V7A),
}
MICROCONTROLLER = {
    r"armv7-m|cortex-m3": Cpu("armv7-m", "softvfp", V7M),
    r"armv7e-m(\+nofp)?|cortex-m[47](\+nofp)?": Cpu("armv7e-m", "softvfp", V7EM),
    r"armv7e-m\+fp": Cpu("armv7e-m", "fpv4-sp-d16", V7EM | {FPU: 6, PRECISION: 1}, (4,), 16),
    r"armv7e-m\+fpv5": Cpu("armv7e-m", "fpv5-sp-d16", V7EM | {FPU: 8, PRECISION: 1}, (4,), 16),
    r"armv7e-m\+fp\.dp": Cpu("armv7e-m", "fpv5-d16", V7EM | {FPU: 8}, (4, 8), 16),
}
MAX_PARTS = 100  # no more than this many parts are read at each level of an attributes section


def find_cpu(name: str, known: dict[str, Cpu]) -> Cpu | None:
    return next((cpu for pattern, cpu in known.items() if re.fullmatch(pattern, name)), None)


def abi_tags(abi: str, short_enums: bool, unaligned: bool) -> dict[int, int]:
    tags = ABI_TAGS | {ENUM_SIZE: 1 if short_enums else 2, UNALIGNED_ACCESS: int(unaligned)}
    return tags | ({FLOAT_ARGUMENTS: 1} if abi == "hard" else {})


def attributes(tags: dict[int, int]) -> tuple[str, int, bytes]:
    body = bytes(byte for pair in sorted(tags.items()) for byte in pair)
    return attributes_section(".ARM.attributes", "aeabi", body)


def read_attributes(elf: bytes) -> dict[str, object]:
    """A file's build attributes, by the names that pyelftools gives them."""
    from elftools.elf.elffile import ELFFile
    from elftools.elf.sections import ARMAttributesSection

    try:
        sections = [s for s in ELFFile(io.BytesIO(elf)).iter_sections() if isinstance(s, ARMAttributesSection)]
        # pyelftools would read a part of length 0 for ever.
        vendors = [v for s in sections for v in islice(s.iter_subsections(), MAX_PARTS) if v["vendor_name"] == "aeabi"]
        parts = [part for vendor in vendors for part in islice(vendor.iter_subsubsections(), MAX_PARTS)]
        return {a.tag: a.value for part in parts for a in islice(part.iter_attributes(), MAX_PARTS)}
    except Exception:  # a tag that it does not know, or damage, which the reader of the file will name
        return {}


def is_for_microcontroller(elf: bytes) -> bool:
    return read_attributes(elf).get("TAG_CPU_ARCH_PROFILE") == ord("M")


def abi_of(own: str, elf: bytes) -> str | None:
    """A file's float ABI, or None if it suits any. soft and softfp call alike, so `own` stands for both."""
    tags = read_attributes(elf)
    arguments = tags.get("TAG_ABI_VFP_ARGS", 0)
    if arguments == 1:
        return "hard"
    if arguments or not tags.get("TAG_ABI_FP_NUMBER_MODEL"):
        return None
    if own != "hard":
        return own
    return "softfp" if tags.get("TAG_FP_ARCH") else "soft"


def check_abi(target: str, abi: str) -> str | None:
    if abi in ("aapcs", "aapcs-linux"):  # as gcc's -mabi, which leaves open how floats travel
        return None
    if abi not in ABIS:
        raise Error(f"{target} has no ABI {abi!r}; it has soft, softfp and hard, as gcc's -mfloat-abi")
    return abi
