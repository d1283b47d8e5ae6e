"""QEMU's RISC-V `virt` board. With no firmware, the kernel starts in machine mode at the first byte of RAM."""

import spasm
from spasm import u8, u32, u64, usize

B = spasm.require("riscv64")
STACK_TOP = 0x8010_0000
UART_DATA, UART_STATUS, UART_EMPTY = 0x1000_0000, 0x1000_0005, 0x20  # a 16550
TIME, DEADLINE, TICK = 0x200_BFF8, 0x200_4000, 10_000  # the CLINT counts at 10 MHz
FINISHER = 0x10_0000
INTERRUPTS_ON, TIMER_ON = 1 << 3, 1 << 7  # in mstatus, and in mie
TIMER_CAUSE = 1 << 63 | 7

KEPT = [B.SP, B.RA, *(getattr(B, f"S{n}") for n in range(12))]
SCRATCH = ["ra", *(f"t{n}" for n in range(7)), *(f"a{n}" for n in range(8))]

with B.fn("_start", naked=True, section=".text.boot"):
    B.mv(B.SP, STACK_TOP)
    B.op.csrw("mtvec", B.var(usize, B.addr("interrupt")))
    B.tail("boot")

with B.fn("interrupt", naked=True, export=False, align=4):
    # The next interrupt overwrites mepc and mstatus before this one returns, so they go on the stack too.
    slots = {name: f"{8 * n}(sp)" for n, name in enumerate([*SCRATCH, "mepc", "mstatus"])}
    B.op.addi(B.SP, B.SP, -8 * len(slots))
    for name in SCRATCH:
        B.asm(f"sd {name}, {slots[name]}")
    for name in ["mepc", "mstatus"]:
        B.asm(f"csrr t0, {name} \n sd t0, {slots[name]}")
    B.call("tick")
    for name in ["mepc", "mstatus"]:
        B.asm(f"ld t0, {slots[name]} \n csrw {name}, t0")
    B.asm("ld t0, 0(sp) \n sc.d zero, t0, (sp)")  # stores nothing new, but ends any reservation of the last task
    for name in SCRATCH:
        B.asm(f"ld {name}, {slots[name]}")
    B.op.addi(B.SP, B.SP, 8 * len(slots))
    B.op.mret()

with B.fn("launch", naked=True, export=False):
    B.op.csrsi("mstatus", INTERRUPTS_ON)
    B.tail("run_task")


def fake_call(registers, top, start):
    B.mv(registers[0], top)
    B.mv(registers[1], start)


def start_machine():
    """The UART works as it is."""


def put_byte(byte):
    status = B.var(u8)
    with B.loop():
        B.and_(status, B.at(u8, UART_STATUS), UART_EMPTY)
        B.break_(status)
    B.mv(B.at(u8, UART_DATA), byte)


def wind_timer():
    B.add(B.at(u64, DEADLINE), B.at(u64, TIME), TICK)


def start_timer():
    wind_timer()
    B.op.csrs("mie", B.var(usize, TIMER_ON))
    B.op.csrsi("mstatus", INTERRUPTS_ON)


def acknowledge_timer():
    """Every trap comes to the one handler, so this may be no tick at all."""
    cause = B.var(u64)
    B.op.csrr(cause, "mcause")
    with B.if_(cause != TIMER_CAUSE):
        B.call("panic")
    wind_timer()


def wait_for_interrupt():
    B.op.wfi()


def power_off():
    B.mv(B.at(u32, FINISHER), 0x5555)
