"""The condition codes that all of ARM's instruction sets share."""

# In the order of their encodings, so each sits beside its opposite.
CONDITIONS = ["eq", "ne", "hs", "lo", "mi", "pl", "vs", "vc", "hi", "ls", "ge", "lt", "gt", "le"]
CODES = {"eq": "eq", "ne": "ne", "lt": "lt", "le": "le", "gt": "gt", "ge": "ge",
         "ltu": "lo", "leu": "ls", "gtu": "hi", "geu": "hs"}  # fmt: skip


def opposite(code: str) -> str:
    return CONDITIONS[CONDITIONS.index(code) ^ 1]
