"""keystone in its mode for A64. Portable code and native code share it."""

import re

from spasm.target.keystone import Keystone
from spasm.target.llvm import Llvm

PC_RELATIVE = re.compile(r"b|[ct]b|adr|(ldr|prfm)[^\[]*$")  # the instructions whose bytes may depend on their address

LLVM = Llvm("aarch64-linux-gnu", ".arch armv8-a+crc+crypto")  # the extensions that keystone has
KEYSTONE = Keystone("KS_ARCH_ARM64", "KS_MODE_LITTLE_ENDIAN", stand_in=LLVM, alone=PC_RELATIVE.match)
KEYSTONE.known["udf #0"] = bytes(4)  # the instruction is newer than keystone
