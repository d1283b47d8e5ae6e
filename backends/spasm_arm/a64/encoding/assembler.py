"""keystone in its mode for A64. Portable code and native code share it."""

from spasm.target.keystone import Keystone

PC_RELATIVE = ("b", "cb", "tb", "adr")  # how the mnemonics start whose bytes may depend on their address

KEYSTONE = Keystone("KS_ARCH_ARM64", "KS_MODE_LITTLE_ENDIAN", alone=lambda text: text.startswith(PC_RELATIVE))
KEYSTONE.known["udf #0"] = bytes(4)  # the instruction is newer than keystone
