"""Writes a native statement in Intel syntax, and finds the registers that each of its variables may have."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import cache

import iced_x86 as iced

from spasm.base.errors import Error
from spasm.ir.code import REF, Label, Mem, Ref, Register
from spasm.target.native import (
    Argument,
    AtSymbol,
    InMemory,
    InRegister,
    Spelling,
    Statement,
    escaped,
)
from spasm.target.primitives import Access

from . import relocations
from .encoding.aliases import IMPLIES_XMM0, RENAMED
from .encoding.effects import literal_matters
from .encoding.forms import size_of
from .encoding.parse import PREFIXES
from .registers import POINTERS, VECTOR_VIEWS, VIEWS
from .select.integers import CONDITIONS
from .select.vectors import X86Selector

TAKES_TARGET = re.compile(r"j\w+|call|loop\w*|xbegin")
OPPOSITES = {f"j{code}": f"j{CONDITIONS[n ^ 1]}" for n, code in enumerate(CONDITIONS)}
# Operands that have one possible register: by mnemonic and place, that register and the view of it.
FIXED = {
    **{(name, 1): ("CX", "b") for name in ("shl", "shr", "sal", "sar", "rol", "ror", "rcl", "rcr")},
    **{(name, 2): ("CX", "b") for name in ("shld", "shrd")},
    **{(name, 2): ("XMM0", "x") for name in IMPLIES_XMM0},
    **{(name, 0): ("AX", "w") for name in ("fnstsw", "fstsw")},
    **{("in", 0): ("AX", ""), ("in", 1): ("DX", "w"), ("out", 0): ("DX", "w"), ("out", 1): ("AX", "")},
}
# Operands that stand for several consecutive registers: by mnemonic, the operand's place and how many.
GROUPS = dict.fromkeys(["vp2intersectd", "vp2intersectq"], (0, 2))
GROUPS |= dict.fromkeys(["v4fmaddps", "v4fmaddss", "v4fnmaddps", "v4fnmaddss", "vp4dpwssd", "vp4dpwssds"], (1, 4))
SETS_SP = re.compile(r"\b[er]?sp *,", re.IGNORECASE)
# Memory of any type will do for these, as for any instruction that takes several lanes of it.
ANY_MEMORY = re.compile(r"lea|v?mov[dq]|prefetch\w*|cl(flush\w*|wb|demote)|invlpg|cmpxchg\d+b")
TWO_REGISTERS = "one variable would have to be in two registers here; copy it first"


def mnemonic_of(text: str) -> str:
    """The first word that is no prefix. Braces may be doubled."""
    words = text.lower().replace("{{", "{").replace("}}", "}").split()
    return next((word for word in words if word not in PREFIXES), "")


class Speller:
    """Builds the text from left to right, so each operand can see what stands before it."""

    def __init__(self, statement: Statement, out: X86Selector, decode: Callable[[str], iced.Instruction]) -> None:
        self.statement, self.out, self.decode, self.target = statement, out, decode, out.target
        self.result = Spelling(escaped(statement.mnemonic.replace(".", " ")) + " ", [])
        # The memory operand and its text, unless the script wrote a size or a segment before it.
        self.memory: tuple[InMemory, str] | None = None

    @property
    def mnemonic(self) -> str:
        return mnemonic_of(self.result.text)

    def run(self) -> Spelling:
        result = self.result
        for part in self.statement.parts:
            result.text += escaped(part) if isinstance(part, str) else self.operand(part)
        if self.statement.listed:  # a list such as {k1} decorates the operand before it, so no comma parts them
            result.text = re.sub(r", (?=\{\{(?!(r[nduz]-)?sae))", " ", result.text)
        result.text = result.text.strip()
        # A literal's class holds neither for a move of the stack, nor where a prefix hid the mnemonic that decides it.
        hidden = self.mnemonic != self.statement.mnemonic and literal_matters(self.mnemonic, 0)
        result.reusable = not hidden and not SETS_SP.search(result.text)
        if other := OPPOSITES.get(RENAMED.get(self.mnemonic, self.mnemonic)):
            result.opposite = f"{other} {REF}"
        self.confine_registers()
        if self.memory:
            self.size_memory(*self.memory)
        of_block = self.target.bits == 32 and not result.ref
        if of_block and (found := re.fullmatch(rf"lea (\S+) *, *\[{REF}\]", result.text)):
            if found[1].upper() not in self.target.registers and not found[1].endswith("[d]}"):
                raise Error("a block's address needs a 32-bit register")
            result.text = "call 1f; 1: pop {0}; lea {0}, [{0} + {1} - . + 1]".format(found[1], REF)
        return result

    def operand(self, x: Argument) -> str:
        if isinstance(x, float):
            raise Error(f"no instruction takes the literal {x}; put it in a variable")
        if isinstance(x, int):
            return str(int(x))
        if isinstance(x, InRegister):
            return self.register(x)
        if isinstance(x, InMemory):
            text = self.access(self.out.address(x.mem))
            if not re.search(r"(ptr|bcst|:) *$", self.result.text, re.IGNORECASE):
                self.memory = x, text
            return text
        return self.block() if isinstance(x, Label) else self.symbol(x)

    def access(self, access: Access) -> str:
        self.result.regs += access.regs
        self.result.frame, self.result.ref = access.frame, access.ref
        return access.text

    def register(self, x: InRegister) -> str:
        reg, place = x.reg, len(re.findall(r",(?! *\{\{)", self.result.text))  # a decorator such as {z} is no operand
        natural = {"int": VIEWS.get(x.scalar.size, ""), "float": VECTOR_VIEWS.get(x.scalar.size, "x")}
        view = x.view or natural.get(reg.bank, "n")
        if x.name in ("AH", "BH", "CH", "DH") and not x.view:
            return x.name.lower()
        if fixed := FIXED.get((self.mnemonic, place)):
            name, fixed_view = fixed
            view = x.view or fixed_view or view
            self.result.confine(reg, (self.target.registers[name].register,), TWO_REGISTERS)
        if reg.virtual and self.mnemonic in GROUPS and GROUPS[self.mnemonic][0] == place:
            raise Error(f"this operand of {self.mnemonic} stands for several registers; name a machine register")
        homes = (reg,) if isinstance(reg, Register) else reg.choices
        able = _with_view(homes, view)
        if not able:
            views = ", ".join(name for name in homes[0].names if name != "n") or "none"
            raise Error(f"this operand has no view {view!r}; its views are: {views}")
        self.result.confine(reg, able, TWO_REGISTERS)
        self.result.regs.append(reg)
        return f"{reg:{view}}"

    def confine_registers(self) -> None:
        """Only AVX-512 can name xmm16 and up, and nothing that needs a REX prefix can stand beside ah."""
        text, file = self.result.text.lower(), self.target.register_file
        for reg in self.result.regs:
            if reg.bank == "float" and not re.search(r"\[z\]|zmm", text):
                self.result.confine(reg, file.vectors, TWO_REGISTERS)
            elif reg.bank == "int" and reg.virtual and re.search(r"\b[a-d]h\b", text):
                stems = "ax cx dx bx" if f"{reg:b}" in text else "ax cx dx bx si di bp"
                self.result.confine(reg, file.some(stems), TWO_REGISTERS)

    def in_brackets(self) -> bool:
        return self.result.text.count("[") > self.result.text.count("]")

    def after_rip(self) -> bool:
        return bool(re.search(r"\[ *rip \+ $", self.result.text))

    def is_target(self) -> bool:
        return bool(TAKES_TARGET.fullmatch(self.mnemonic)) and not self.in_brackets()

    def block(self) -> str:
        if self.is_target() or (self.mnemonic == "lea" and self.after_rip()):
            return REF
        if self.mnemonic != "lea" or self.in_brackets():
            raise Error("a block is a place to jump to; for its address use B.op.lea(variable, block)")
        return f"[rip + {REF}]" if self.target.bits == 64 else f"[{REF}]"

    def symbol(self, x: AtSymbol) -> str:
        out = self.out
        if self.after_rip():
            self.result.ref = Ref(relocations.PC32, x.symbol.name, x.offset)
            return REF
        if self.is_target() and (self.mnemonic != "call" or x.symbol.near or out.word == 8):
            self.result.ref = Ref(relocations.PLT32 if out.word == 8 else relocations.PC32_386, x.symbol.name, x.offset)
            return REF
        if self.mnemonic == "lea" and not self.in_brackets():
            return self.access(out.address(Mem(x.symbol, x.offset)))
        address = out.new("lea", out.word, Mem(x.symbol, x.offset))
        self.result.regs.append(address)
        return f"{address}"

    def size_memory(self, x: InMemory, text: str) -> None:
        """Memory has the size of its type. An instruction that takes several lanes may also start at a scalar."""
        result = self.result
        sized = result.text.replace(text, f"{POINTERS.get(x.size, '')} {text}".strip())
        try:
            taken = self.sample(sized).memory_size
        except Error as error:
            try:
                taken = self.sample(result.text).memory_size
            except Error:
                raise error from None
            several = iced.MemorySizeExt.is_packed(taken) or not 0 < size_of(taken) <= 8
            if x.size <= 8 and not several and not ANY_MEMORY.fullmatch(self.mnemonic):
                raise Error(
                    f"{self.mnemonic} takes {size_of(taken)} bytes of memory here, and {x.type} has {x.size}; "
                    "use B.at for another type"
                ) from None
        else:
            if size_of(taken):
                result.text = sized

    def sample(self, text: str) -> iced.Instruction:
        """The instruction, with some registers in its holes."""
        homes: dict[str, Register] = {}
        for reg in dict.fromkeys(reg for reg in self.result.regs if reg.virtual):
            choices = self.result.needs.get(reg, reg.choices)
            free = [home for home in reversed(choices) if home not in homes.values() and home.name not in text]
            homes[reg.key] = (free or choices)[0]
        return self.decode(text.format_map({key: home.names for key, home in homes.items()}))


@cache
def _with_view(registers: tuple[Register, ...], view: str) -> tuple[Register, ...]:
    return tuple(register for register in registers if view in register.names)
