"""The condition codes that all of ARM's instruction sets share, and what leaves the flags alone."""

# In the order of their encodings, so each sits beside its opposite.
CONDITIONS = ["eq", "ne", "hs", "lo", "mi", "pl", "vs", "vc", "hi", "ls", "ge", "lt", "gt", "le"]
# The code for each of the IR's comparisons.
CODES = {"eq": "eq", "ne": "ne", "lt": "lt", "le": "le", "gt": "gt", "ge": "ge",
         "ltu": "lo", "leu": "ls", "gtu": "hi", "geu": "hs"}  # fmt: skip
# A NaN sets C and V, so it would pass "lt" and "le".
FLOAT_CODES = {"feq": "eq", "fne": "ne", "flt": "mi", "fnlt": "pl", "fle": "ls", "fnle": "hi",
               "fgt": "gt", "fngt": "le", "fge": "ge", "fnge": "lt"}  # fmt: skip
# The code that means a carry, by whether the operation subtracts. A borrow clears the flag.
CARRY_CODES = {False: "hs", True: "lo"}
# By whether the operation takes a carry in, and whether it subtracts.
CARRY_NAMES = {(False, False): "adds", (True, False): "adcs", (False, True): "subs", (True, True): "sbcs"}


def opposite(code: str) -> str:
    return CONDITIONS[CONDITIONS.index(code) ^ 1]
