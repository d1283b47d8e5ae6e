"""A PC. A multiboot loader starts the kernel in 32-bit protected mode, with paging off."""

import spasm
from spasm import array, const, packed, ptr, sig, struct, u8, u16, u32, u64, void

B = spasm.require("i386")
STACK_TOP = 0x20_0000
UART_DATA, UART_FORMAT, UART_STATUS, UART_EMPTY = 0x3F8, 0x3FB, 0x3FD, 0x20  # a 16550
PIC_COMMAND, PIC_DATA = 0x20, 0x21
PIT_COUNT, PIT_MODE, TICK = 0x40, 0x43, 1193  # the PIT counts at 1.193 MHz
ACPI_CONTROL = 0x604  # where QEMU's firmware puts it
CODE, DATA = 8, 16  # offsets in the GDT
TIMER_VECTOR = 32  # the first after the CPU's exceptions

KEPT = [B.SP, B.BX, B.SI, B.DI, B.BP]

# The image starts with this header. Flag 16 says that it is flat, and that these addresses place it.
MAGIC, FLAGS, Address = 0x1BADB002, 1 << 16, ptr(void)
Header = struct("multiboot", id=array(u32, 3), header=Address, load=Address, ends=array(u32, 2), entry=Address)
here = B.addr("multiboot")
header = {"id": [MAGIC, FLAGS, -(MAGIC + FLAGS) % 2**32], "header": here, "load": here, "entry": B.addr("_start")}
B.data("multiboot", const(Header), header, section=".multiboot")

Gate = struct("gate", low=u16, segment=u16, kind=u16, high=u16)
Table = packed(struct("table", limit=u16, base=Address))
gdt = B.data("gdt", array(u64, 3), [0, 0x00CF_9B00_0000_FFFF, 0x00CF_9300_0000_FFFF], export=False)  # flat, 4 GiB
idt = B.data("idt", array(Gate, TIMER_VECTOR + 1), export=False)
gdt_table = B.data("gdt_table", Table, {"limit": 8 * 3 - 1, "base": B.addr(gdt)}, export=False)
idt_table = B.data("idt_table", Table, {"limit": 8 * (TIMER_VECTOR + 1) - 1, "base": B.addr(idt)}, export=False)

with B.fn("_start", naked=True, export=False):
    B.mv(B.SP, STACK_TOP - 4)  # aligned as after a call
    B.op.cld()
    B.tail("boot")

with B.fn("interrupt", naked=True, export=False):
    B.asm("""pushad
             cld
             mov ebx, esp
             and esp, -16""")
    B.op.call("tick")
    B.asm("""mov esp, ebx
             popad
             iretd""")

with B.fn("launch", naked=True, export=False):
    B.op.sti()
    B.tail("run_task")

# A far return is the way to load CS.
with B.fn("load_code_segment", sig(void), naked=True, export=False):
    B.asm(f"""pop eax
              push {CODE}
              push eax
              retf""")


def fake_call(registers, top, start):
    B.mv(top[-2], start)  # for switch to return to; the word above stands for start's own return address
    B.mv(registers[0], B.addr(top[-2]))


def out(port, value, size=u8):
    B.op.out(B.var(u16, port), B.var(size, value))


def load_tables():
    """The loader's GDT may be gone, so the kernel needs its own before it can take an interrupt."""
    B.asm("lgdt [$table]", table=B.var(Address, B.addr(gdt_table)))
    B.call("load_code_segment")
    for segment in ["ds", "es", "ss"]:
        B.op.mov(segment, B.var(u16, DATA))
    vector, handler = B.var(u32), B.var(u32)
    with B.for_(vector, 0, TIMER_VECTOR + 1):
        B.select(handler, vector == TIMER_VECTOR, B.addr("interrupt"), B.addr("panic"))
        B.mv(idt[vector].low, handler)
        B.mv(idt[vector].segment, CODE)
        B.mv(idt[vector].kind, 0x8E00)  # present, and entered with interrupts off
        B.shr(handler, 16)
        B.mv(idt[vector].high, handler)
    B.asm("lidt [$table]", table=B.var(Address, B.addr(idt_table)))


def start_machine():
    load_tables()
    out(UART_FORMAT, 3)  # 8 bits, no parity


def put_byte(byte):
    status = B.var(u8)
    with B.loop():
        B.op.in_(status, B.var(u16, UART_STATUS))
        B.and_(status, UART_EMPTY)
        B.break_(status)
    out(UART_DATA, byte)


def start_timer():
    out(PIC_COMMAND, 0x11)  # start afresh, then: the first vector, the second PIC's line, 8086 mode, only IRQ 0
    for value in [TIMER_VECTOR, 4, 1, 0xFE]:
        out(PIC_DATA, value)
    out(PIT_MODE, 0x34)  # periodic
    out(PIT_COUNT, TICK & 0xFF)
    out(PIT_COUNT, TICK >> 8)
    B.op.sti()


def acknowledge_timer():
    out(PIC_COMMAND, 0x20)


def wait_for_interrupt():
    B.op.hlt()


def power_off():
    out(ACPI_CONTROL, 0x2000, u16)
