"""keystone in its two modes for A32. Portable code, native code and Cortex-M's FPU all share these."""

from spasm.target.keystone import Keystone


def _is_branch(text: str) -> bool:
    """Of the selector's instructions, only a branch has bytes that may depend on its address."""
    return text.startswith("b") and not text.startswith(("bi", "bf"))


# Only the mode for ARMv8 knows division, and only the older one knows most coprocessors.
KEYSTONE_V8 = Keystone("KS_ARCH_ARM", "KS_MODE_ARM", "KS_MODE_V8", alone=_is_branch)
KEYSTONE_V7 = Keystone("KS_ARCH_ARM", "KS_MODE_ARM", alone=_is_branch)
# A load from the GOT ends in a branch over a word, and keystone must see neither `.` nor a directive.
KEYSTONE_V8.known |= {"b .+8": bytes.fromhex("000000ea"), ".word 0": bytes(4)}
