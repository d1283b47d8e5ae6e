"""Native registers, in the flat style. It returns 0 if AX + BX < 10, else BX."""

import spasm

B = spasm.require("x86")
AX, BX = B.AX, B.BX

B.fn("fnName", regs="AX, const BX")
B.add(AX, BX)
B.lt(AX, 10)  # AX = 1 or 0
B.jfz(AX, "next", "end")  # if zero, jump to the end of the next block
B.blk()
B.mv(AX, 0)
B.ret()
B.done()
B.mv(AX, BX)
B.ret()
B.done()
