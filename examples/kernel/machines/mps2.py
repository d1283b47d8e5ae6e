"""Arm's MPS2 board with a Cortex-M3 (AN385). The CPU reads its stack and its first address from a table at 0.

Tasks and handlers all use the main stack pointer, so that an interrupt's frame lies on the stack of its task.
"""

import spasm
from spasm import array, const, ptr, struct, u32, void

B = spasm.require("armv7m")
STACK_TOP = 0x2001_0000
UART_DATA, UART_STATE, UART_CONTROL, UART_DIVIDER, UART_FULL = 0x4000_4000, 0x4000_4004, 0x4000_4008, 0x4000_4010, 1
SYSTICK_CONTROL, SYSTICK_RELOAD, SYSTICK_VALUE, TICK = 0xE000_E010, 0xE000_E014, 0xE000_E018, 25_000  # at 25 MHz
RESET_CONTROL = 0xE000_ED0C
TO_THREAD_MODE = 0xFFFF_FFF9  # a jump here returns from the interrupt
THUMB_STATE = 1 << 24

KEPT = [B.SP, B.LR, *(getattr(B, f"R{n}") for n in range(4, 12))]

# The CPU itself saves what a C function may change, so `tick` is a handler as it stands.
Vectors = struct("vectors", stack=u32, handlers=array(ptr(void), 15))
handlers = [B.addr(name) for name in ["boot", *["panic"] * 13, "tick"]]
B.data("vectors", const(Vectors), {"stack": STACK_TOP, "handlers": handlers}, section=".vectors")

# Only a return ends an interrupt, so this makes up the frame to return with: r0 to r3, r12, lr, pc and xPSR.
with B.fn("launch", naked=True, export=False):
    B.sub(B.SP, 32)
    B.and_(B.at(u32, B.SP, 24), B.addr("run_task"), ~1)
    B.mv(B.at(u32, B.SP, 28), THUMB_STATE)
    B.mv(B.LR, TO_THREAD_MODE)
    B.op.bx(B.LR)


def fake_call(registers, top, start):
    B.mv(registers[0], top)
    B.mv(registers[1], start)


def start_machine():
    B.mv(B.at(u32, UART_DIVIDER), 217)  # 115200 baud
    B.mv(B.at(u32, UART_CONTROL), 1)


def put_byte(byte):
    full = B.var(u32)
    with B.loop():
        B.and_(full, B.at(u32, UART_STATE), UART_FULL)
        B.break_(full == 0)
    B.mv(B.at(u32, UART_DATA), byte)


def start_timer():
    B.mv(B.at(u32, SYSTICK_RELOAD), TICK - 1)
    B.mv(B.at(u32, SYSTICK_VALUE), 0)
    B.mv(B.at(u32, SYSTICK_CONTROL), 7)  # count the CPU's clock, and interrupt


def acknowledge_timer():
    """SysTick reloads by itself."""


def wait_for_interrupt():
    B.op.wfi()


def power_off():
    """The board has no switch. It can ask for a reset, at which `qemu -no-reboot` ends."""
    B.mv(B.at(u32, RESET_CONTROL), 0x05FA_0004)
