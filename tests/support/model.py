"""What a script means, with no machine under it.

`Model` stands in for the builder. Each call records a Python closure in the open block, and running
a function runs its closures. Variables are static, so a function may not call itself.
"""

import operator
from functools import partial

import spasm


class Undefined(Exception):
    """The program has no one right result, or takes too long to reach it."""


class Jump(Exception):
    """Carries a block, and "start", "end" or "again" (a loop's next turn)."""


def wrap(kind, value):
    if not isinstance(value, int):  # a pointer
        return value
    bits = 8 * kind.size
    value %= 1 << bits
    return value - (1 << bits) if kind.signed and value >> bits - 1 else value


def divide(a, b, bits):
    if b == 0 or (bits >= 32 and (a, b) == (-1 << bits - 1, -1)):
        raise Undefined("the CPU decides this division")
    return -(-a // b) if (a < 0) != (b < 0) else a // b


def digits(a, bits):
    return f"{a % (1 << bits):0{bits}b}"


def turn(a, count, bits):
    return int((digits(a, bits) * 2)[count % bits :][:bits], 2)


def plainly(function):
    return lambda *values: function(*values[:-1])


# Each takes its sources, then the destination's width.
BINARY = {name: plainly(getattr(operator, name)) for name in ["add", "sub", "mul", "and_", "or_", "xor"]} | {
    "min": plainly(min),
    "max": plainly(max),
    "mulhi": lambda a, b, bits: a * b >> bits,
    "div": divide,
    "rem": lambda a, b, bits: a - divide(a, b, bits) * b,
    "shl": lambda a, b, bits: a << b % bits,
    "shr": lambda a, b, bits: a >> b % bits,
    "rol": turn,
    "ror": lambda a, b, bits: turn(a, -b, bits),
}
UNARY = {
    "mv": lambda a, bits: a,
    "neg": plainly(operator.neg),
    "not_": plainly(operator.invert),
    "abs": plainly(abs),
    "clz": lambda a, bits: (digits(a, bits) + "1").index("1"),
    "ctz": lambda a, bits: (digits(a, bits)[::-1] + "1").index("1"),
    "popcnt": lambda a, bits: digits(a, bits).count("1"),
    "bswap": lambda a, bits: int.from_bytes(int(digits(a, bits), 2).to_bytes(bits // 8, "little"), "big"),
}
TESTS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}


def read(operand):
    return operand.read() if isinstance(operand, Value) else operand


class Value:
    """Something that is worked out when the program runs: a condition, an index or an address."""

    def __init__(self, read):
        self.read = read

    def __and__(self, other):
        return Value(lambda: read(self) and read(other))

    def __or__(self, other):
        return Value(lambda: read(self) or read(other))

    def __invert__(self):
        return Value(lambda: not read(self))


def lazily(function):
    return lambda a, b: Value(lambda: function(read(a), read(b)))


for _name in [*TESTS, "add", "sub"]:
    setattr(Value, f"__{_name}__", lazily(getattr(operator, _name)))


class Place(Value):
    """A variable or memory. `find` gives the dict that holds it and its key there, which is also its address."""

    def __init__(self, kind, find=None):
        cells = {}
        self.kind, self.find = kind, find or (lambda: (cells, 0))

    def read(self):
        cells, key = self.find()
        if key not in cells:
            raise Undefined("read before it is written")
        return cells[key]

    def write(self, value):
        cells, key = self.find()
        cells[key] = wrap(self.kind, value)

    def __getitem__(self, index):
        is_array = hasattr(self.kind, "of")

        def find():
            cells, key = self.find() if is_array else self.read()
            return cells, key + read(index)

        return Place(self.kind.of if is_array else self.kind.to, find)


class Block:
    """`control` is given a function that runs the body once."""

    def __init__(self, model, name="", control=lambda body: body(), is_loop=False):
        self.model, self.name, self.control, self.is_loop = model, name, control, is_loop
        self.steps, self.params, self.taken = [], (), False

    def __enter__(self):
        return self.params

    def __exit__(self, *_):
        self.model.done()

    def __call__(self):
        while self.catch(lambda: self.control(lambda: self.catch(self.body, "again")), "start", "end") == "start":
            pass

    def catch(self, action, *wheres):
        try:
            action()
        except Jump as jump:
            if jump.args[0] is not self or jump.args[1] not in wheres:
                raise
            return jump.args[1]

    def body(self):
        self.model.budget -= 1 + len(self.steps)
        if self.model.budget < 0:
            raise Undefined("too long")
        for step in self.steps:
            step()


class Model:
    def __init__(self, word, stubs, budget=20_000):
        self.word, self.stubs, self.budget = word, stubs, budget
        self.functions, self.memory, self.open, self.registers = {}, {}, [], {}
        self.outputs = {}  # of each regs= function, the registers in which its caller sees what it left
        self.skip = False  # whether to jump over the next blk

    def __getattr__(self, name):
        if name.isupper():
            return self.registers.setdefault(name, Place(self.word))
        return partial(self.compare if name in TESTS else self.operate, name)

    def add_step(self, step):
        assert self.skip is False, 'only a blk may follow a jump to "next"'
        self.open[-1].steps.append(step)

    # Operands and operations

    def var(self, kind, init=None, reg=None):
        place = Place(kind)
        if init is not None:
            self.mv(place, init)
        return place

    local = var

    def data(self, name, kind, values):
        cells = self.memory[name] = dict(enumerate(values))
        return Place(kind, lambda: (cells, 0))

    def addr(self, of):
        return Value(of.find if isinstance(of, Place) else lambda: of)

    def operate(self, name, to, *sources):
        function, count = (UNARY[name], 1) if name in UNARY else (BINARY[name], 2)
        sources, bits = (to, *sources)[-count:], 8 * getattr(to.kind, "size", 0)
        self.add_step(lambda: to.write(function(*(wrap(to.kind, read(source)) for source in sources), bits)))

    def compare(self, name, to, a, b=None):
        if b is None:
            a, b = to, self.var(to.kind, a)
        self.select(to, lazily(getattr(operator, name))(a, b), 1, 0)

    def select(self, to, condition, a, b):
        self.add_step(lambda: to.write(read(a if read(condition) else b)))

    # Functions

    def fn(self, name, signature=None, regs=None, export=True):
        self.registers, block = {}, Block(self)
        self.constant = [text.split()[-1] for text in (regs or "").split(", ") if "const" in text]
        if regs:
            block.params = [getattr(self, register.split()[-1]) for register in regs.split(",")]
            block.result = block.params[0]
            self.outputs[name] = {text: self.registers[text] for text in regs.split(", ") if "const" not in text}
        else:
            block.params, block.result = [Place(kind) for _, kind in signature.params], Place(signature.result)

        def function(*arguments):
            for param, argument in zip(block.params, arguments, strict=True):
                param.write(argument)
            block()
            return read(block.result)

        self.functions[name], self.open = function, [block]
        return block

    def extern(self, name, signature):
        def function(*arguments):
            kinds = [kind for _, kind in signature.params]
            return wrap(signature.result, self.stubs[name](*map(wrap, kinds, arguments)))

        self.functions[name] = function

    def call(self, function, *arguments):
        results, registers, constant = [], self.registers, self.constant

        def step():
            results.append(self.functions[read(function)](*map(read, arguments)))
            for name, left in self.outputs.get(read(function), {}).items():
                if name in registers and name not in constant:
                    registers[name].write(read(left))

        self.add_step(step)
        return Value(lambda: results[-1])

    def ret(self, value=None):
        if value is not None:
            self.mv(self.open[0].result, value)
        self.jmp(self.open[0], "end")

    def tail(self, function, *arguments):
        self.ret(self.call(function, *arguments))

    # Blocks

    def begin(self, *details, **more):
        block = Block(self, *details, **more)
        self.add_step(block)
        self.open.append(block)
        return block

    def blk(self, name=""):
        skip, self.skip = self.skip, False

        def control(body):
            if not read(skip):
                body()

        return self.begin(name, control)

    def done(self):
        self.open.pop()

    def jif(self, condition, block, where="start"):
        if block == "next":  # only ever to the end of a blk that follows at once
            skip = self.var(spasm.u8)
            self.select(skip, condition, 1, 0)
            self.skip = skip
            return
        if isinstance(block, str):
            block = next(other for other in reversed(self.open) if block in ("this", other.name))

        def step():
            if read(condition):
                raise Jump(block, where)

        self.add_step(step)

    jnz = jif

    def jfz(self, value, block, where="start"):
        self.jif(~value, block, where)

    def jmp(self, block, where="start"):
        self.jif(True, block, where)

    def if_(self, condition, earlier=None):
        def control(body):
            passed = earlier is not None and earlier.taken
            block.taken = passed or read(condition)
            if block.taken and not passed:
                body()

        block = self.begin(control=control)
        return block

    def elif_(self, condition):
        return self.if_(condition, self.open[-1].steps[-1])

    def else_(self):
        return self.elif_(True)

    def while_(self, condition):
        def control(body):
            while read(condition):
                body()

        return self.begin(control=control, is_loop=True)

    def loop(self):
        return self.while_(True)

    def for_(self, counter, start, stop, step=1):
        def control(body):
            for value in range(read(start), read(stop), read(step)):
                counter.write(value)
                body()

        return self.begin(control=control, is_loop=True)

    def break_(self, condition=True, where="end"):
        self.jif(condition, next(block for block in reversed(self.open) if block.is_loop), where)

    def continue_(self, condition=True):
        self.break_(condition, "again")

    def switch(self, value):
        subject = self.var(value.kind, value)
        block = self.begin()
        block.subject, block.values = subject, []
        return block

    def case(self, *values):
        switch = self.open[-1]
        switch.values += values
        return self.if_(Value(lambda: read(switch.subject) in values))

    def default(self):
        switch = self.open[-1]
        return self.if_(Value(lambda: read(switch.subject) not in switch.values))


def run_script(text, B):
    exec(text, {"B": B, "__name__": "script"})
