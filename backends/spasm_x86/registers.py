"""The registers. An integer one has the views q, d, w and b; a vector one x, y and z."""

from __future__ import annotations

from spasm.ir.code import Register, View

VIEWS = {1: "b", 2: "w", 4: "d", 8: "q"}
SIZES = {view: size for size, view in VIEWS.items()}
VECTOR_VIEWS = {16: "x", 32: "y", 64: "z"}
WIDTHS = {"byte": 1, "word": 2, "dword": 4, "fword": 6, "qword": 8, "mmword": 8, "tbyte": 10, "xword": 10,
          "xmmword": 16, "oword": 16, "ymmword": 32, "zmmword": 64}  # fmt: skip
POINTERS = {size: f"{name} ptr" for name, size in reversed(WIDTHS.items()) if size not in (6, 10)}

ST0 = Register("st0", "x87", 8, 11)  # where i386 returns a float


def _vector(n: int, number: int) -> Register:
    return Register(f"xmm{n}", "float", 16, number, {view: f"{view}mm{n}" for view in "xyz"})


class Registers:
    """The registers of 32-bit or of 64-bit mode. `ints` is keyed by the 16-bit name, as "ax" or "r8"."""

    def __init__(self, bits: int) -> None:
        word = bits // 8
        order = "ax dx cx bx si di bp sp r8 r9 r10 r11 r12 r13 r14 r15" if bits == 64 else "ax cx dx bx sp bp si di"
        self.ints: dict[str, Register] = {}
        self.named: dict[str, View] = {}
        for number, stem in enumerate(order.split()):  # in DWARF's order
            if stem[0] == "r":
                names = {"q": stem, "d": f"{stem}d", "w": f"{stem}w", "b": f"{stem}b"}
            else:
                names = {"q": f"r{stem}", "d": f"e{stem}", "w": stem, "b": f"{stem.rstrip('x')}l"}
            if bits == 32:  # only ax, bx, cx and dx have a name for their low byte
                names = {view: name for view, name in names.items() if view in ("dwb" if stem[1] == "x" else "dw")}
            register = self.ints[stem] = Register(names[VIEWS[word]], "int", word, number, names)
            self.named |= {name.upper(): View(register, SIZES[view]) for view, name in names.items()}
            self.named[stem.upper()] = View(register, word)
            if stem[1] == "x":
                self.named[f"{stem[0].upper()}H"] = View(register, 1, 8)
        first = 17 if bits == 64 else 21  # DWARF's number for xmm0
        self.vectors = tuple(_vector(n, first + n) for n in range(16 if bits == 64 else 8))
        # AVX-512 adds xmm16 to xmm31, and the masks.
        self.high_vectors = tuple(_vector(n, 51 + n) for n in range(16, 32) if bits == 64)
        self.wide_vectors = self.high_vectors + self.vectors
        self.masks = tuple(Register(f"k{n}", "mask", 8, (118 if bits == 64 else 93) + n) for n in range(8))
        self.named |= {r.names[v].upper(): View(r, size) for r in self.wide_vectors for size, v in VECTOR_VIEWS.items()}
        self.named |= {mask.name.upper(): View(mask, 8) for mask in self.masks}

    def some(self, stems: str) -> tuple[Register, ...]:
        """The integer registers that a string such as "ax dx r8" lists."""
        return tuple(self.ints[stem] for stem in stems.split())
