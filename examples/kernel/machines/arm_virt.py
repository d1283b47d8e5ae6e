"""QEMU's AArch64 `virt` board, with a GICv2. The kernel starts at EL1, and leaves the MMU off."""

import spasm
from spasm import u32, u64

B = spasm.require("aarch64")
STACK_TOP = 0x4020_0000
UART_DATA, UART_FLAGS, UART_CONTROL, UART_FULL = 0x900_0000, 0x900_0018, 0x900_0030, 0x20  # a PL011
GICD_CONTROL, GICD_ENABLE = 0x800_0000, 0x800_0100
GICC_CONTROL, GICC_PRIORITY, GICC_ACKNOWLEDGE, GICC_END = 0x801_0000, 0x801_0004, 0x801_000C, 0x801_0010
TIMER_IRQ = 27
IRQ_VECTOR = 5  # an IRQ from this exception level, on its own stack
PSCI_SYSTEM_OFF = 0x8400_0008

KEPT = [B.SP, B.X30, *(getattr(B, f"X{n}") for n in range(19, 30))]
SCRATCH = [*(f"x{n}, x{n + 1}" for n in range(0, 18, 2)), "x18, x30"]

with B.fn("_start", naked=True, section=".text.boot"):
    B.mv(B.SP, STACK_TOP)
    B.op.msr("vbar_el1", B.var(u64, B.addr("vector0")))
    B.op.isb()
    B.tail("boot")

# The table is 16 pieces of code, 128 bytes apart.
for n in range(16):
    with B.fn(f"vector{n}", naked=True, export=False, section=".text.vectors", align=128 if n else 2048):
        B.op.b("interrupt" if n == IRQ_VECTOR else "panic")

with B.fn("interrupt", naked=True, export=False):
    for pair in SCRATCH:
        B.asm(f"stp {pair}, [sp, #-16]!")
    # The next interrupt overwrites these two before this one returns.
    B.asm("""mrs x0, elr_el1
             mrs x1, spsr_el1
             stp x0, x1, [sp, #-16]!""")
    B.call("tick")
    B.asm("""ldp x0, x1, [sp], #16
             msr elr_el1, x0
             msr spsr_el1, x1""")
    for pair in reversed(SCRATCH):
        B.asm(f"ldp {pair}, [sp], #16")
    B.op.eret()

with B.fn("launch", naked=True, export=False):
    B.op.msr("daifclr", 2)
    B.tail("run_task")


def fake_call(registers, top, start):
    B.mv(registers[0], top)
    B.mv(registers[1], start)


def start_machine():
    B.mv(B.at(u32, UART_CONTROL), 0x101)  # the UART, and its transmitter


def put_byte(byte):
    full = B.var(u32)
    with B.loop():
        B.and_(full, B.at(u32, UART_FLAGS), UART_FULL)
        B.break_(full == 0)
    B.mv(B.at(u32, UART_DATA), byte)


def wind_timer():
    period = B.var(u64)
    B.op.mrs(period, "cntfrq_el0")
    B.div(period, 1000)
    B.op.msr("cntv_tval_el0", period)
    B.op.isb()


def start_timer():
    B.mv(B.at(u32, GICD_ENABLE), 1 << TIMER_IRQ)
    B.mv(B.at(u32, GICD_CONTROL), 1)
    B.mv(B.at(u32, GICC_PRIORITY), 0xFF)
    B.mv(B.at(u32, GICC_CONTROL), 1)
    wind_timer()
    B.op.msr("cntv_ctl_el0", B.var(u64, 1))
    B.op.msr("daifclr", 2)


def acknowledge_timer():
    irq = B.var(u32, B.at(u32, GICC_ACKNOWLEDGE))
    wind_timer()
    B.mv(B.at(u32, GICC_END), irq)


def wait_for_interrupt():
    B.op.wfi()


def power_off():
    B.mv(B.X0, PSCI_SYSTEM_OFF)
    B.op.hvc(0)
