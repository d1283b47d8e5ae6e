"""Random statements that name registers and write native instructions, in among the portable ones."""

import spasm
from generator import CELLS, TYPES, Block, Function, Operand, Scope
from instructions import INSTRUCTIONS

INTEGERS = {kind.size: kind for kind in TYPES if kind.signed}
FLOATS = {4: spasm.f32, 8: spasm.f64, 16: spasm.vec(spasm.u8, 16)}
VECTOR_CELL = "B.at(vec(u8, 16), B.addr(lanes))"
# How many elements come before those in use. Each target's offsets end somewhere in this range, and so does a page.
PADDING = [0, 0, 0, 30, 120, 250, 510, 1020, 4090, 9000, 20000]


def size_of(kind):
    return getattr(kind, "size", 16)


def sealed(scope):
    """A scope that control leaves only at its end."""
    return scope._replace(depth=scope.depth + 1, in_loop=False, blocks=(), sealed=True)


class NativeFunction(Function):
    def __init__(self, program, callee):
        super().__init__(program, callee)
        self.isa, self.word, self.instructions = program.isa, program.word, INSTRUCTIONS[program.isa.name].values()
        self.floats, self.float_parts = [], []  # the parts can only be read
        self.views = {}  # of each operand that is tied to a register
        self.held = {name for name, const in callee.listed.items() if const}  # registers not to write by name

    def free(self, registers):
        """Whether these may be written by name."""
        return all(name in self.isa.registers and name not in self.held for name in registers)

    # Declarations

    def declarations(self, registers):
        rng = self.rng
        self.floats = [operand for operand in self.writable if operand.kind not in TYPES]
        self.writable = [operand for operand in self.writable if operand.kind in TYPES]
        yield self.declare_index(registers)
        registers = [name for name in registers if name not in self.held]
        kinds = rng.choices([*TYPES, self.word], k=rng.choice([0, 0, 2, 6, len(self.isa.registers) + 2]))
        for kind in [self.word, *kinds]:
            yield self.declare(kind)
        most = max(0, len(registers) // 2 - 2)
        for name in self.program.some_registers(rng.choice([0, 1, 2, 3, most]), registers)[:most]:
            yield self.name_register(name)
        for operands in (self.writable, self.constant):
            parts = [view for view in self.isa.parts if Operand(f"B.{view.register}", self.word) in operands]
            for view in rng.sample(parts, min(len(parts), 3)):
                operands.append(Operand(f"B.{view.name}", INTEGERS[view.size]))
        for _ in range(rng.choice([0, 0, 2, 4, 7])):
            yield from self.declare_float()
        for kind in rng.choices([self.word, rng.choice(TYPES)], k=rng.choice([0, 0, 1, 1, 2])):
            array, first = self.fresh(kind), rng.choice(PADDING)
            yield f"{array} = B.local(array({kind}, {first + CELLS}))"
            yield from (f"B.mv({array}[{first + index}], {self.source(Scope(), kind)})" for index in range(CELLS))
            self.arrays.append((array, first))
        if rng.random() < 0.3:
            array, first = rng.choice(self.arrays)
            yield f"pointer = B.var(ptr({array.kind}), B.addr({array}[{first + CELLS - 1}]))"
            self.arrays.append((Operand("pointer", array.kind), 1 - CELLS))

    def declare_index(self, registers):
        """It is always below CELLS. It may be part of a register that no call changes."""
        rng, changed = self.rng, {*self.isa.results, *(name for callee in self.callees for name in callee.listed)}
        parts = [view for view in self.isa.parts if view.register in registers and view.register not in changed]
        parts = [view for view in parts if not view.offset]  # an index in AH is refused while flags are needed
        if not parts or rng.random() < 0.8:
            return f"index = B.var({rng.choice(TYPES)}, {rng.randrange(CELLS)})"
        view = rng.choice(parts)
        self.held.add(view.register)
        return f"B.mv(B.{view.register}, -1); index = B.mv(B.{view.name}, {rng.randrange(CELLS)})"

    def cell(self):
        return Operand("rows[index][2]", self.word) if self.rng.random() < 0.15 else super().cell()

    def declare(self, kind, more=""):
        variable, value = self.fresh(kind), self.source(Scope(), kind)
        self.writable.append(variable)
        return f"{variable} = B.var({kind}, {value}{more})"

    def name_register(self, name):
        if self.rng.random() < 0.5 or (self.callee.sets_flags and name == self.isa.results[0]):
            value = self.source(Scope(), self.word)
            self.writable.append(Operand(f"B.{name}", self.word))
            return f"B.mv(B.{name}, {value})"
        self.held.add(name)
        line = self.declare(self.rng.choice([k for k in TYPES if k.size <= self.word.size]), f", reg=B.{name}")
        self.views[self.writable[-1]] = self.isa.views[name]
        return line

    def declare_float(self):
        rng, way = self.rng, self.rng.choice(["bare", "bare", "reg", "variable"])
        view = rng.choice(self.isa.floats[: rng.choice([3, 12, None])])
        if way == "variable" or any(view.overlaps(other) for other in self.views.values()):
            operand = self.fresh(FLOATS[view.size])
            line = f"{operand} = B.var({operand.kind}); "
        elif way == "reg":
            has_parts = any(other != view and other.register == view.register for other in self.isa.floats)
            operand = self.fresh(FLOATS[view.size if has_parts else rng.choice([4, 8, view.size])])
            self.views[operand], line = view, f"{operand} = B.var({operand.kind}, reg=B.{view.name}); "
        else:
            operand, line = Operand(f"B.{view.name}", FLOATS[view.size]), ""
            self.views[operand] = view
        yield line + self.fill(Scope(), operand)
        self.floats.append(operand)
        if operand.text.startswith("B."):
            for part in self.isa.floats:
                if part.size < view.size and part.overlaps(view):
                    named = Operand(f"B.{part.name}", FLOATS[part.size])
                    (self.floats if part.rest == "kept" else self.float_parts).append(named)

    # Floats and vectors, which are only moved

    def fill(self, scope, to):
        if size_of(to.kind) == 16:
            halves = "".join(f"B.mv(lanes[{half}], {self.source(scope, spasm.u64)}); " for half in (0, 1))
            return f"{halves}B.mv({to}, {VECTOR_CELL})"
        bits = INTEGERS[to.kind.size]
        return f"B.bitcast({to}, B.var({bits}, {self.source(scope, bits)}))"

    def bits_of(self, operand):
        """Text that gives an integer made of all its bits."""
        if size_of(operand.kind) == 16:
            return f"(B.mv({VECTOR_CELL}, {operand}), B.sub(B.var(u64), lanes[0], lanes[1]))[1]"
        return f"B.bitcast(B.var({INTEGERS[operand.kind.size]}), {operand})"

    def source(self, scope, kind):
        if kind in TYPES:
            return super().source(scope, kind)
        alike = [operand for operand in self.floats + self.float_parts if operand.kind == kind]
        return self.rng.choice(alike) if alike else self.fill(scope, Operand(f"B.var({kind})", kind))

    def move_float(self, scope):
        to = self.rng.choice(self.floats)
        yield self.rng.choice(
            [
                self.fill(scope, to),
                f"B.mv({to}, {self.source(scope, to.kind)})",
                f"B.xor({self.place()}, {self.bits_of(self.source(scope, to.kind))})",
            ]
        )

    def digest(self):
        return super().digest([*map(self.bits_of, self.floats), *(f"rows[{index}][2]" for index in range(CELLS))])

    # Native instructions

    def integer_operands(self, size, pool, may_be_narrower):
        """Those that an instruction can take, perhaps through a view."""
        for operand in pool:
            own, name = operand.kind.size, operand.text.removeprefix("B.")
            view = self.views.get(operand) or self.isa.views.get(name)
            if own > self.word.size or (own < size and not may_be_narrower):
                continue
            if view and view.size < self.word.size and (own != size or view.offset):
                continue
            if view and size == 1 and not any(part.register == view.register for part in self.isa.parts):
                continue
            yield operand

    def spell(self, instruction, scope, **given):
        """A line with this instruction, or None if the function has no operands for it."""
        rng, size, operands = self.rng, self.rng.choice(instruction.sizes or [self.word.size]), {}
        text, readable = instruction.text, [*self.writable, *self.constant, *scope.counters]
        for name in "dabxym":
            if name in given or (f"${name}" not in text and f"${{{name}:" not in text):
                continue
            if name in "dab":
                only_written = name == "d" and "d" not in instruction.reads
                pool = [*self.integer_operands(size, self.writable if name == "d" else readable, only_written)]
            elif name in "xy":
                pool = self.floats + self.float_parts * (name == "y")
                pool = [operand for operand in pool if size_of(operand.kind) == instruction.float_size]
            else:
                pool = [cell for cell in (self.cell() for _ in range(6)) if cell.kind.size == size]
            if not pool:
                return None
            operands[name] = rng.choice(pool)
        if self.isa.letters and any(operands[name].kind.size != size for name in "dab" if name in operands):
            for name in "dab":
                text = text.replace(f"${name}", f"${{{name}:{self.isa.letters[size]}}}")
        return f"B.asm({text!r}{''.join(f', {name}={operand}' for name, operand in (operands | given).items())})"

    def native(self, scope, *roles, flags=False, **given):
        """A line with an instruction of one of these roles. `flags` says whether it reads them; None is either."""
        choices = [each for each in self.instructions if each.role in roles and flags in (None, "flags" in each.reads)]
        lines = (self.spell(each, scope, **given) for each in self.rng.sample(choices, len(choices)))
        return next(filter(None, lines), "pass")

    def branch_natively(self, scope, to):
        """A conditional jump, with any instruction that it needs before it."""
        if self.program.has_flags and (self.rng.random() < 0.7 or self.native(scope, "branch", to=to) == "pass"):
            between = f"{self.native(scope, 'compute')}; " * self.rng.randrange(2)
            return f"{self.native(scope, 'set')}; {between}{self.native(scope, 'branch', flags=True, to=to)}"
        return self.native(scope, "branch", to=to)

    def label(self):
        self.count += 1
        return f"block{self.count}"

    def labelled(self, name, body):
        return Block(f"B.blk('{name}')", body, names=name)

    # Statements

    def makers(self, scope):
        makers = [*super().makers(scope), *[self.compute] * 5, self.atomic, self.atomic]
        makers += [self.move_float] * 3 * bool(self.floats)
        if scope.depth < 3:
            makers += [self.pushed, self.skipped, *[self.flag_chain] * 3 * self.program.has_flags]
            makers += [self.register_range] * 2 * self.isa.name.startswith("armv7")
        return makers

    def compute(self, scope):
        for _ in range(self.rng.randint(1, 3)):
            yield self.native(scope, "compute", "spoil", "set")

    def atomic(self, scope):
        cell = next((cell for cell in (self.cell() for _ in range(6)) if cell.kind.size <= self.word.size), None)
        if cell is None:
            return
        to, value = self.place(), self.source(scope, cell.kind)
        expected = self.rng.choice([cell, self.source(scope, cell.kind)])
        yield self.rng.choice(
            [
                f"B.load_acquire({to}, {cell})",
                f"B.store_release({cell}, {value})",
                f"B.xchg({to}, {cell}, {value})",
                f"B.fetch_add({to}, {cell}, {value})",
                f"B.cas({to}, {cell}, {expected}, {value})",
            ]
        )

    def flag_chain(self, scope):
        """Flags are set, and then read after other instructions, a label or a jump."""
        rng, name = self.rng, self.label()

        def between():
            return [self.native(scope, "compute") for _ in range(rng.randrange(3))]

        setter = [self.native(scope, "set"), *between()]
        readers = [*between(), self.native(scope, "compute", "set", flags=True)]
        readers += [*between(), self.native(scope, "compute", flags=True)] * rng.randrange(2)
        shape = rng.choice(["straight", "join", "backwards"])
        if shape == "straight":
            yield from setter + readers
        elif shape == "join":
            skip = self.native(scope, "branch", flags=None, to=f"{name}.end")
            yield self.labelled(name, [*setter, skip, *between(), *[self.native(scope, "set")] * rng.randrange(2)])
            yield from readers
        else:
            later = self.label()
            yield f"B.jmp('{later}')"
            yield self.labelled(name, [*readers, f"B.jmp('{later}', 'end')"])
            yield self.labelled(later, [*setter, self.native(scope, "jump", to=name)])

    def skipped(self, scope):
        name = self.label()
        inner = self.statements(scope._replace(depth=scope.depth + 1), self.rng.randint(1, 2))
        yield self.labelled(name, [self.branch_natively(scope, f"{name}.end"), *inner])

    def around(self, scope, before, after):
        return Block("B.blk()", self.statements(sealed(scope), self.rng.randint(1, 3)), before=before, after=after)

    def pushed(self, scope):
        count = self.rng.randint(1, 3)
        yield self.around(scope, *([self.native(scope, role) for _ in range(count)] for role in ("push", "pop")))

    def register_range(self, scope):
        """Values wait in a range of registers, which may have no other mention in the function."""
        rng = self.rng
        count = rng.randint(2, 4)
        first = rng.randrange(14 - count)
        if self.free(f"R{first + n}" for n in range(count)):
            pushes, pops = ([self.native(scope, role) for _ in range(count)] for role in ("push", "pop"))
            registers = f"{{r{first}-r{first + count - 1}}}"
            yield self.around(scope, [*pushes, f"B.asm('pop {registers}')"], [f"B.asm('push {registers}')", *pops])
        bare = [view for operand, view in self.views.items() if operand in self.floats and operand.text[:2] == "B."]
        if wide := [view for view in bare if view.size > 4]:
            source = rng.choice(wide)
            to = rng.choice([view for view in wide if view.size == source.size])
            yield self.around(scope, [self.float_range("vpush", source)], [self.float_range("vpop", to)])

    def float_range(self, mnemonic, view):
        letter, size = self.rng.choice([("s", 4), ("d", 8)][: view.size // 8])
        first = int(view.name[1:]) * view.size // size
        return f"B.asm('{mnemonic} {{{letter}{first}-{letter}{first + view.size // size - 1}}}')"
