"""The registers, under their ABI names."""

from __future__ import annotations

from spasm.ir.code import Register, View

INT_NAMES = "zero ra sp gp tp t0 t1 t2 s0 s1 a0 a1 a2 a3 a4 a5 a6 a7 s2 s3 s4 s5 s6 s7 s8 s9 s10 s11 t3 t4 t5 t6"
FLOAT_NAMES = (
    "ft0 ft1 ft2 ft3 ft4 ft5 ft6 ft7 fs0 fs1 fa0 fa1 fa2 fa3 fa4 fa5 fa6 fa7 "
    "fs2 fs3 fs4 fs5 fs6 fs7 fs8 fs9 fs10 fs11 ft8 ft9 ft10 ft11"
)
VECTOR_SIZE = 16  # the fewest bytes that V allows a vector register
SPILL_SIZE = 128  # the bytes of stack that one spilled vector register gets
GROUPS = (1, 2, 4, 8)  # how many registers a group may have (LMUL)


class Registers(dict[str, Register]):
    def __init__(self, word: int, float_size: int) -> None:
        self.update({name: Register(name, "int", word, n) for n, name in enumerate(INT_NAMES.split())})
        self.named = {name.upper(): View(register, word) for name, register in self.items()}
        self.named |= {f"X{register.number}": View(register, word) for register in self.values()}
        self.named["FP"] = self.named["S0"]
        if float_size:
            self.update(
                {name: Register(name, "float", float_size, 32 + n) for n, name in enumerate(FLOAT_NAMES.split())}
            )
            floats = [self[name] for name in FLOAT_NAMES.split()]
            self.named |= {r.name.upper(): View(r, float_size) for r in floats}
            self.named |= {f"F{n}": View(r, float_size) for n, r in enumerate(floats)}
        self.update({f"v{n}": Register(f"v{n}", "vector", VECTOR_SIZE, 96 + n) for n in range(32)})
        for n in range(32):
            self[f"v{n}"].key = f"v{n}m1"  # v1, v2 and so on are the keys of virtual registers
        self.groups = {count: tuple(self.group(n, count) for n in range(0, 32, count)) for count in GROUPS}
        for count, groups in self.groups.items():
            self.named |= {g.name.upper() + f"M{count}" * (count > 1): View(g, g.size) for g in groups}

    def group(self, first: int, count: int) -> Register:
        """A group is spelt as its first register, and the views r0, r1 and so on name each of its registers."""
        if count == 1:
            return self[f"v{first}"]
        views = {f"r{n}": f"v{first + n}" for n in range(count)}
        group = Register(f"v{first}", "vector", count * VECTOR_SIZE, 96 + first, views)
        group.key, group.parts = f"v{first}m{count}", tuple(self[name] for name in views.values())
        return group

    def run(self, first: Register, count: int) -> tuple[Register, ...]:
        """Consecutive vector registers."""
        return self.groups[1][first.number - 96 :][:count]

    def series(self, stem: str) -> tuple[Register, ...]:
        """The registers whose names are a stem and a number, as a0 to a7."""
        return tuple(self[f"{stem}{n}"] for n in range(12) if f"{stem}{n}" in self)
