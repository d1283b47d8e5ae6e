"""The flags of all ARM's instruction sets, and those that each condition tests."""

# Each has two bits, so that the four together are ALL_FLAGS.
N, Z, C, V = 0xC0, 0x30, 0x0C, 0x03
_PAIRS = {"eq ne": Z, "hs lo cs cc": C, "mi pl": N, "vs vc": V, "hi ls": C | Z, "ge lt": N | V, "gt le": N | V | Z}
TESTED = {code: flags for codes, flags in _PAIRS.items() for code in codes.split()}
