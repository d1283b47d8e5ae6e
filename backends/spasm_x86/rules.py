"""What the ABI asks of the flags and the x87 stack at each call and return. `Machine` checks it."""

from spasm.emulation import Rule
from spasm.ir import Register

from .registers import ST0

FLAGS = Register("eflags", "state", 4, 49)
X87_TAGS = Register("fptag", "state", 2, -1)  # two bits for each register; both are set if it is empty
X87_STATUS = Register("fpsw", "state", 2, 66)

RULES = (
    Rule(FLAGS, 1 << 10, 0, "the direction flag set (clear it with cld)"),
    Rule(X87_TAGS, 0xFFFF, 0xFFFF, "values left on the x87 stack (pop them, or end MMX code with emms)"),
    Rule(X87_STATUS, 7 << 11, 0, "no result on the x87 stack, where a float must be returned", ST0),
)
