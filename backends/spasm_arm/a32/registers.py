"""The registers. Two s registers make each of the first 16 d registers, and two d registers make a q."""

from spasm.ir.code import Register, View

R = tuple(Register({13: "sp", 14: "lr"}.get(n, f"r{n}"), "int", 4, n) for n in range(15))
IP, SP, LR = R[12:]


def _joined(name: str, size: int, number: int, halves: tuple[Register, ...]) -> Register:
    """A register that overlaps two smaller ones. d16 to d31 have no halves."""
    views = dict(zip(("lo", "hi"), (half.name for half in halves), strict=False))
    register = Register(name, "float", size, number, views)
    register.parts = tuple(part for half in halves for part in half.parts) or register.parts
    return register


S = tuple(Register(f"s{n}", "float", 4, 64 + n, {"lane": f"d{n // 2}[{n % 2}]"}) for n in range(32))
D = tuple(_joined(f"d{n}", 8, 256 + n, S[2 * n : 2 * n + 2]) for n in range(32))
Q = tuple(_joined(f"q{n}", 16, 256 + 2 * n, D[2 * n : 2 * n + 2]) for n in range(16))
FLOATS = {4: S, 8: D, 16: Q}

NAMED = {f"R{n}": View(register, 4) for n, register in enumerate(R)}
NAMED |= {"FP": View(R[11], 4), "IP": View(IP, 4), "SP": View(SP, 4), "LR": View(LR, 4)}
NAMED |= {register.name.upper(): View(register, register.size) for register in (*S, *D, *Q)}
