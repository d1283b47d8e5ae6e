"""Random SPASM scripts, as text, so that a failure can be read and run by hand.

A program is a few functions that call each other and C. Each ends by folding all that it holds into
the program's hash, so a wrong value anywhere shows there.
"""

from typing import NamedTuple

import spasm
from semantics import BINARY, TESTS, UNARY, wrap

TYPES = [spasm.u8, spasm.i8, spasm.u16, spasm.i16, spasm.u32, spasm.i32, spasm.u64, spasm.i64]
IMPORTS = f"from spasm import array, f32, f64, ptr, sig, vec, {', '.join(map(str, TYPES))}"
CELLS = 4  # how many elements of each array are in use


class Block(NamedTuple):
    opener: str
    body: list  # of lines and blocks
    flat: bool = False
    names: str = ""
    before: tuple = ()  # lines around it, which shrinking takes out only with it
    after: tuple = ()


class Operand(NamedTuple):
    text: str
    kind: object

    def __str__(self):
        return self.text


class Callee(NamedTuple):
    name: str
    result: object
    params: list
    regs: str = ""
    sets_flags: bool = False  # whether it leaves flags for a native call to read

    @property
    def listed(self):
        """Its regs=, as a dict that says whether each register is const."""
        return {text.split()[-1]: "const" in text for text in self.regs.split(", ") if text}

    @property
    def signature(self):
        return f"sig({self.result}{''.join(f', p{index}={kind}' for index, kind in enumerate(self.params))})"


class Scope(NamedTuple):
    """What a statement may use, beyond what its function has."""

    depth: int = 0
    in_loop: bool = False
    blocks: tuple = ()
    counters: tuple = ()  # read, but never written
    sealed: bool = False  # whether calls and ways out are ruled out


def render(body, indent=""):
    for item in body:
        if isinstance(item, str):
            yield indent + item
        elif item.flat:
            yield from [indent + item.opener, *render(item.body, indent), f"{indent}B.done()"]
        else:
            yield from render(item.before, indent)
            yield f"{indent}with {item.opener}{f' as {item.names}' if item.names else ''}:"
            yield from render(item.body or ["pass"], indent + "    ")
            yield from render(item.after, indent)


def limits(kind):
    bits = 8 * kind.size
    return (-1 << bits - 1, (1 << bits - 1) - 1) if kind.signed else (0, (1 << bits) - 1)


def number(rng, kind):
    power = rng.choice([1, -1]) << rng.randrange(8 * kind.size)
    choices = [rng.randrange(-3, 12), power, power - 1, rng.choice(limits(kind)), rng.getrandbits(64)]
    return wrap(kind, rng.choice(choices))


class Program:
    function_count = 1, 3

    def __init__(self, name, rng, isa):
        self.name, self.rng, self.isa, self.registers, self.word = name, rng, isa, isa.registers, isa.word
        self.hash, shared = f"{name}_hash", self.shared_type()
        self.shared, initial = Operand("shared", shared), [number(rng, shared) for _ in range(CELLS)]
        self.externs = [self.extern(f"{name}_c{index}") for index in range(2)]
        self.body = [
            f"hash = B.data('{self.hash}', array(u64, 1), [1])",
            f"shared = B.data('{name}_shared', array({shared}, {CELLS}), {initial})",
            *(f"B.extern('{callee.name}', {callee.signature})" for callee in self.externs),
        ]
        self.functions, blocks = [], []
        for index in reversed(range(rng.randint(*self.function_count))):
            callee = self.callee(f"{name}_f{index}", inner=index > 0)
            blocks.append(self.define(callee))
            self.functions.append(callee)
        self.body += rng.sample(blocks, len(blocks))  # so some calls are to later functions
        self.entries = [callee for callee in self.functions if not callee.regs and set(callee.params) <= set(TYPES)]
        self.calls = [(callee, [number(rng, kind) for kind in callee.params]) for callee in self.entries * 3]

    def shared_type(self):
        return self.rng.choice(TYPES)

    def extern(self, name):
        return Callee(name, self.rng.choice(TYPES), self.params())

    def define(self, callee):
        return Function(self, callee).block()

    def params(self):
        return self.rng.choices(TYPES, k=self.rng.choice([0, 1, 2, 3, 6, 7, 9, 13, 20]))

    def callee(self, name, inner):
        rng = self.rng
        if inner and rng.random() < 0.4:
            first, *rest = rng.sample(self.registers, rng.randint(1, 3))
            regs = ", ".join([first, *(rng.choice(["", "const "]) + register for register in rest)])
            return Callee(name, self.word, [self.word] * (1 + len(rest)), regs)
        if rng.random() < 0.5:  # one whose arguments leave room for a tail call to the other
            other = rng.choice(self.externs + self.functions)
            return Callee(name, other.result, (other.params + self.params())[:20])
        return Callee(name, rng.choice(TYPES), self.params())

    def script(self):
        return "\n".join([IMPORTS, *render(self.body), ""])


class Function:
    def __init__(self, program, callee):
        self.program, self.callee, self.rng = program, callee, program.rng
        self.callees = program.externs + program.functions
        self.writable, self.constant, self.arrays, self.count = [], [], [(program.shared, 0)], 0

    def block(self):
        callee = self.callee
        if callee.regs:
            for name, const in callee.listed.items():
                (self.constant if const else self.writable).append(Operand(f"B.{name}", self.program.word))
            return Block(f"B.fn('{callee.name}', regs='{callee.regs}')", self.body())
        self.writable = [Operand(f"p{index}", kind) for index, kind in enumerate(callee.params)]
        names = f"[{', '.join(map(str, self.writable))}]"
        return Block(f"B.fn('{callee.name}', {callee.signature})", self.body(), names=names)

    def body(self):
        body = list(self.declarations([name for name in self.program.registers if name not in self.callee.listed]))
        return [*body, *self.statements(Scope(), self.rng.choice([2, 6, 14])), *self.digest(), *self.leave(Scope())]

    def digest(self, more=()):
        cells = [f"{array}[{first + index}]" for array, first in self.arrays for index in range(CELLS)]
        yield "digest = B.var(u64, hash[0])"
        yield from (f"B.rol(digest, 7); B.add(digest, {x})" for x in [*self.writable, *self.constant, *cells, *more])
        yield "B.mv(hash[0], digest)"

    def declarations(self, registers):
        rng = self.rng
        yield f"index = B.var({rng.choice(TYPES)}, {rng.randrange(CELLS)})"  # always below CELLS
        for register in rng.sample(registers, rng.choice([0, 0, 1, len(registers) // 4])):
            if rng.random() < 0.5:
                pinned = Operand(f"B.{register}", self.program.word)
                yield f"B.mv({pinned}, {self.source(Scope(), pinned.kind)})"
            else:
                pinned = self.fresh(rng.choice([kind for kind in TYPES if kind.size <= self.program.word.size]))
                yield f"{pinned} = B.var({pinned.kind}, {self.source(Scope(), pinned.kind)}, reg=B.{register})"
            self.writable.append(pinned)
        for kind in rng.choices(TYPES, k=rng.choice([1, 3, 8, 36])):
            variable = self.fresh(kind)
            yield f"{variable} = B.var({kind}, {self.source(Scope(), kind)})"
            self.writable.append(variable)
        for kind in rng.choices(TYPES, k=rng.randrange(3)):
            array, first = self.fresh(kind), rng.choice([0, 0, 30, 250, 4090, 9000])
            yield f"{array} = B.local(array({kind}, {first + CELLS}))"
            yield from (f"B.mv({array}[{first + index}], {self.source(Scope(), kind)})" for index in range(CELLS))
            self.arrays.append((array, first))
        if rng.random() < 0.5:
            array, first = rng.choice(self.arrays)
            yield f"pointer = B.var(ptr({array.kind}), B.addr({array}[{first + CELLS - 1}]))"
            self.arrays.append((Operand("pointer", array.kind), 1 - CELLS))

    # Operands

    def fresh(self, kind):
        self.count += 1
        return Operand(f"v{self.count}", kind)

    def cell(self):
        array, first = self.rng.choice(self.arrays)
        indexed = f"index + {first}".replace("+ -", "- ").removesuffix(" + 0")
        return Operand(f"{array}[{self.rng.choice([first + self.rng.randrange(CELLS), indexed])}]", array.kind)

    def place(self, extra=(), suits=lambda kind: True):
        cell = self.cell()
        choices = [operand for operand in [*self.writable, *extra] if suits(operand.kind)]
        pinned = [operand for operand in choices if operand.text.startswith("B.")]
        if suits(cell.kind) and (not choices or self.rng.random() < 0.25):
            return cell
        return self.rng.choice(self.rng.choice([pinned, choices, choices]) or choices or [None])

    def readable(self, scope, suits=lambda kind: True):
        return self.place([*self.constant, *scope.counters], suits)

    def source(self, scope, kind):
        return number(self.rng, kind) if self.rng.random() < 0.25 else self.readable(scope)

    def compared(self, scope):
        left = self.readable(scope)
        right = self.readable(scope, lambda kind: kind.signed == left.kind.signed)
        if right is None or self.rng.random() < 0.4:
            right = number(self.rng, left.kind)
        return self.rng.sample([left, right], 2)

    def condition(self, scope, depth=0):
        shape = self.rng.choice(["({}) & ({})", "({}) | ({})", "~({})", "", "", "", ""] if depth < 2 else [""])
        if shape:
            return shape.format(self.condition(scope, depth + 1), self.condition(scope, depth + 1))
        if self.rng.random() < 0.2:
            return str(self.readable(scope))
        left, right = self.compared(scope)
        return f"{left} {self.rng.choice(list(TESTS.values()))} {right}"

    def arguments(self, scope, callee):
        """The lines that prepare a call, and what goes between its parentheses."""
        arguments = "".join(f", {self.source(scope, kind)}" for kind in callee.params)
        if callee.regs or self.rng.random() < 0.6:
            return [], f"'{callee.name}'{arguments}"
        return [f"function = B.var(ptr({callee.signature}), B.addr('{callee.name}'))"], f"function{arguments}"

    # Statements: each method yields lines and blocks

    def makers(self, scope):
        makers = [self.binary] * 5 + [self.divide, self.unary, self.compare, self.select, self.reindex, self.call]
        if scope.depth < 3:
            makers += [self.if_, self.for_, self.while_, self.switch, self.blk]
        if scope.in_loop or scope.blocks:
            makers += [self.jump] * 2
        return makers

    def statements(self, scope, count):
        makers = self.makers(scope)
        return [item for _ in range(count) for item in self.rng.choice(makers)(scope)]

    def nest(self, opener, scope, before=(), after=(), **changes):
        body = self.statements(scope._replace(depth=scope.depth + 1, **changes), self.rng.choice([0, 1, 1, 2, 3]))
        return Block(opener, [*before, *body, *after], flat=self.rng.random() < 0.2)

    def operation(self, scope, name, to, last):
        first = self.rng.choice(["", "", f"{self.source(scope, to.kind)}, "])
        return f"B.{name}({to}, {first}{last})"

    def binary(self, scope):
        to, name = self.place(), self.rng.choice([name for name in BINARY if name not in ("div", "rem")])
        yield self.operation(scope, name, to, self.source(scope, to.kind))

    def divide(self, scope):
        to, name = self.place(), self.rng.choice(["div", "rem"])
        by = self.readable(scope, lambda kind: kind.size <= to.kind.size)
        if by is None or self.rng.random() < 0.3:
            yield self.operation(scope, name, to, number(self.rng, to.kind) or 7)
        else:
            yield Block(f"B.if_({by})", [self.operation(scope, name, to, by)])

    def unary(self, scope):
        to, name = self.place(), self.rng.choice([*UNARY, "mv", "mv"])
        alone = name != "mv" and self.rng.random() < 0.3
        yield f"B.{name}({to})" if alone else f"B.{name}({to}, {self.source(scope, to.kind)})"

    def compare(self, scope):
        to = self.place()
        sources = self.rng.choice([self.compared(scope), [self.source(scope, to.kind)]])
        yield f"B.{self.rng.choice(list(TESTS))}({to}, {', '.join(map(str, sources))})"

    def select(self, scope):
        to = self.place()
        yield f"B.select({to}, {self.condition(scope)}, {self.source(scope, to.kind)}, {self.source(scope, to.kind)})"

    def reindex(self, scope):
        yield f"B.and_(index, {self.readable(scope)}, {CELLS - 1})"

    def call(self, scope, callee=None):
        callee, word = callee or self.rng.choice(self.callees), self.program.word
        before, arguments = self.arguments(scope, callee)
        line, bare = f"result = B.call({arguments})", Operand(f"B.{self.program.isa.results[0]}", word)
        if bare in self.writable and callee.result.size < word.size:  # the ABI decides the bits above the result
            line += f"; B.mv({bare}, {number(self.rng, word)})"
        yield from [*before, line, f"B.{self.rng.choice(['mv', 'xor'])}({self.place()}, result)"]

    def leave(self, scope):
        own = self.callee
        if own.regs:
            return ["B.ret()"]
        fitting = [
            other
            for other in self.callees
            if not other.regs and other.result == own.result and other.params == own.params[: len(other.params)]
        ]
        if fitting and self.rng.random() < 0.7:
            before, arguments = self.arguments(scope, self.rng.choice(fitting))
            return [*before, f"B.tail({arguments})"]
        return [f"B.ret({self.source(scope, own.result)})"]

    def if_(self, scope):
        after = self.leave(scope) if self.rng.random() < 0.1 else ()
        yield self.nest(f"B.if_({self.condition(scope)})", scope, after=after)
        for _ in range(self.rng.choice([0, 0, 1, 2])):
            yield self.nest(f"B.elif_({self.condition(scope)})", scope)
        if self.rng.random() < 0.5:
            yield self.nest("B.else_()", scope)

    def for_(self, scope):
        """Often it ends at the edge of the type, where one more step would wrap."""
        rng = self.rng
        counter = self.fresh(rng.choice(TYPES))
        low, high = limits(counter.kind)
        step = rng.choice([1, 1, 2, 3, 100, high // 3, high // 2 + 1]) * rng.choice([1, -1])
        stop = rng.choice([high if step > 0 else low, number(rng, counter.kind)])
        start = max(low, min(high, stop - step * rng.randrange(-1, 4) + rng.randrange(-1, 2)))
        bounds, after = [], []
        for bound in (start, stop):
            if rng.random() < 0.4:
                variable = self.fresh(counter.kind)
                yield f"{variable} = B.var({counter.kind}, {self.readable(scope)})"
                yield f"B.and_({variable}, 3); B.xor({variable}, {bound})"
                after += [f"B.not_({variable})"] * (rng.random() < 0.3)  # range() has read its bounds by then
                bound = variable
            bounds.append(bound)
        if low <= step <= high and rng.random() < 0.2:
            variable = self.fresh(counter.kind)
            yield f"{variable} = B.var({counter.kind}, {step})"
            step = variable
        yield f"{counter} = B.var({counter.kind})"
        opener = f"B.for_({counter}, {bounds[0]}, {bounds[1]}, {step})"
        yield self.nest(opener, scope, after=after, in_loop=True, counters=(*scope.counters, counter))

    def while_(self, scope):
        turns = self.fresh(self.rng.choice(TYPES))
        yield f"{turns} = B.var({turns.kind}, {self.rng.randrange(4)})"
        opener, *before = self.rng.choice(
            [
                [f"B.while_({turns})"],
                [f"B.while_(({turns} > 0) & ({self.condition(scope, 1)}))"],
                ["B.loop()", f"B.break_({turns} == 0)"],
            ]
        )
        yield self.nest(opener, scope, [*before, f"B.sub({turns}, 1)"], in_loop=True, counters=(*scope.counters, turns))

    def switch(self, scope):
        """The subject is one of 16 evenly spaced values, which may wrap round the type."""
        rng = self.rng
        subject = self.fresh(rng.choice(TYPES))
        kind = subject.kind
        base, stride = number(rng, kind), rng.choice([1, 1, 1, 2, number(rng, kind) | 1])
        yield f"{subject} = B.var({kind}, {self.readable(scope)})"
        if rng.random() < 0.8:
            yield f"B.and_({subject}, 15); B.mul({subject}, {stride}); B.add({subject}, {base})"
        first = rng.randrange(4)
        positions = rng.sample(range(first, first + 12), rng.choice([1, 3, 7, 12]))
        values = [wrap(kind, base + stride * position) for position in positions]
        count, inner = min(len(values), rng.randint(1, 5)), scope._replace(depth=scope.depth + 1)
        openers = [f"B.case({', '.join(map(str, values[index::count]))})" for index in range(count)]
        openers += ["B.default()"] * rng.randrange(2)
        marks = [[f"B.add(hash[0], {mark})"] for mark in range(1, len(openers) + 1)]
        cases = [self.nest(opener, inner, mark) for opener, mark in zip(openers, marks, strict=True)]
        yield Block(f"B.switch({subject})", cases)

    def blk(self, scope):
        turns = self.fresh(spasm.u8)
        name, after = f"block_{turns}", []
        if self.rng.random() < 0.4:
            yield f"{turns} = B.var(u8, {self.rng.randint(1, 3)})"
            after = [f"B.sub({turns}, 1)", f"B.jnz({turns}, '{self.rng.choice(['this', name])}')"]
        if self.rng.random() < 0.3:
            yield self.branch(scope, "next")
        yield self.nest(f"B.blk('{name}')", scope, after=after, blocks=(*scope.blocks, name))

    def branch(self, scope, block):
        name = self.rng.choice(["jif", "jif", "jfz", "jnz"])
        return f"B.{name}({self.condition(scope) if name == 'jif' else self.readable(scope)}, '{block}', 'end')"

    def jump(self, scope):
        way = self.rng.choice([*scope.blocks, *["break_", "continue_"] * scope.in_loop])
        if self.rng.random() < 0.3:
            always = f"B.jmp('{way}', 'end')" if way in scope.blocks else f"B.{way}()"
            yield Block(f"B.if_({self.condition(scope)})", [always])
        else:
            yield self.branch(scope, way) if way in scope.blocks else f"B.{way}({self.condition(scope)})"
