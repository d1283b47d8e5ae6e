"""The registers. An integer one has the views x and w; a vector one b, h, s, d, q and v."""

from spasm.ir.code import Register, View

VIEWS = {4: "w", 8: "x"}
FLOAT_VIEWS = {1: "b", 2: "h", 4: "s", 8: "d", 16: "q"}

X = tuple(Register(f"x{n}", "int", 8, n, {"x": f"x{n}", "w": f"w{n}"}) for n in range(31))
SP = Register("sp", "int", 8, 31, {"x": "sp", "w": "wsp"})
ZERO = Register("xzr", "int", 8, -1, {"x": "xzr", "w": "wzr"})
V = tuple(Register(f"q{n}", "float", 16, 64 + n, {view: f"{view}{n}" for view in "bhsdqv"}) for n in range(32))

NAMED = {r.names[view].upper(): View(r, size) for r in (*X, SP, ZERO) for size, view in VIEWS.items()}
NAMED |= {r.names[view].upper(): View(r, size) for r in V for size, view in [*FLOAT_VIEWS.items(), (16, "v")]}
NAMED |= {"IP0": View(X[16], 8), "IP1": View(X[17], 8), "FP": View(X[29], 8), "LR": View(X[30], 8)}
