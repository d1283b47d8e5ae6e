"""What a script means, with no machine under it.

`Model` stands in for the builder. Each call records a Python closure in the open function, and running
a function runs its closures in turn, until one gives a label to go on from. Variables are static, so a
function may not call itself.
"""

import operator
from collections import defaultdict
from functools import partial

from semantics import BINARY, TESTS, UNARY, Place, Undefined, Value, lazily, read, wrap


class Label:
    at = None  # the number of the step that it stands before


class Block:
    """`closing` records what comes between the body and the end. Only a loop has `again`, its next turn."""

    def __init__(self, model, start=None, end=None):
        self.model, self.start, self.end = model, start or Label(), end or Label()
        self.again, self.closing, self.params = None, lambda: None, None

    def __enter__(self):
        return self if self.params is None else self.params

    def __exit__(self, *_):
        self.model.done()


class Model:
    """The portable language. `NativeModel` adds the machine's registers and instructions."""

    def __init__(self, stubs, budget=20_000):
        self.stubs, self.budget, self.functions, self.memory, self.open = stubs, budget, {}, {}, []
        self.flags = None

    def __getattr__(self, name):
        return partial(self.compare if name in TESTS else self.operate, name)

    def add_step(self, step, native=False):
        self.steps.append((step, native))

    def mark(self, label):
        label.at = len(self.steps)

    def run(self, steps):
        at = 0
        while at < len(steps):
            self.budget -= 1
            if self.budget < 0:
                raise Undefined("too long")
            step, native = steps[at]
            label = step()
            at = label.at if isinstance(label, Label) else at + 1
            self.flags = self.flags if native else None

    # Operands and operations

    def var(self, kind, init=None, reg=None):
        return Place(kind) if init is None else self.mv(Place(kind), init)

    local = var

    def data(self, name, kind, values):
        place = self.memory[name] = Place(kind)
        place.fill(values)
        return place

    def addr(self, of):
        return Value(of.find if isinstance(of, Place) else lambda: of)

    def at(self, kind, address):
        return Place(kind, address.read)

    def operate(self, name, to, *sources):
        function, count = (UNARY[name], 1) if name in UNARY else (BINARY[name], 2)
        sources, bits = (to, *sources)[-count:], 8 * to.kind.size
        self.add_step(lambda: to.write(function(*(wrap(to.kind, read(source)) for source in sources), bits)))
        return to

    def bitcast(self, to, a):
        return self.mv(to, a)

    load_acquire = store_release = bitcast

    def compare(self, name, to, a, b=None):
        if b is None:
            a, b = to, self.var(to.kind, a)
        self.select(to, lazily(getattr(operator, name))(a, b), 1, 0)

    def select(self, to, condition, a, b):
        self.add_step(lambda: to.write(read(a if read(condition) else b)))

    def xchg(self, to, memory, new):
        old = self.var(memory.kind, memory)
        self.mv(memory, new)
        self.mv(to, old)

    def fetch_add(self, to, memory, a):
        self.xchg(to, memory, self.add(self.var(memory.kind), memory, a))

    def cas(self, to, memory, expected, new):
        matches = memory == self.var(memory.kind, expected)
        self.xchg(to, memory, Value(lambda: read(new if read(matches) else memory)))

    # Functions

    def fn(self, name, signature):
        return self.define(name, [Place(kind) for _, kind in signature.params], Place(signature.result))

    def define(self, name, params, result):
        steps, entry = [], []
        self.steps, self.on_entry, self.result, self.labels = steps, entry, result, defaultdict(Label)

        def function(*arguments):
            for forget in entry:
                forget()
            for param, argument in zip(params, arguments, strict=True):
                param.write(argument)
            self.run(steps)
            return read(result)

        self.functions[name], block = function, self.begin()
        block.params = params
        return block

    def extern(self, name, signature):
        def function(*arguments):
            kinds, self.flags = [kind for _, kind in signature.params], None
            return wrap(signature.result, self.stubs[name](*map(wrap, kinds, arguments)))

        self.functions[name] = function

    def call(self, function, *arguments):
        results = []
        self.add_step(lambda: results.append(self.functions[read(function)](*map(read, arguments))))
        return Value(lambda: results[-1])

    def ret(self, value=None, when=True):
        with self.if_(when):
            if value is not None:
                self.mv(self.result, value)
            self.jump(True, self.open[0].end)

    def tail(self, function, *arguments):
        self.ret(self.call(function, *arguments))

    # Blocks

    def begin(self, *labels):
        block = Block(self, *labels)
        self.mark(block.start)
        self.open.append(block)
        return block

    def blk(self, name=""):
        block = self.begin(*(self.labels[name, where] for where in ("start", "end") if name))
        block.skips = self.labels.pop(("next", "end"), Label())  # the one use of "next" that the model knows
        block.closing = lambda: self.mark(block.skips)
        return block

    def done(self):
        self.open[-1].closing()
        self.closed = self.open.pop()
        self.mark(self.closed.end)

    def jump(self, condition, label):
        self.add_step(lambda: read(condition) and label)

    def jif(self, condition, block, where="start"):
        block = self.open[-1] if block == "this" else block
        self.jump(condition, self.labels[block, where] if isinstance(block, str) else getattr(block, where))

    jnz = jif

    def jfz(self, value, block, where="start"):
        self.jif(~value, block, where)

    def jmp(self, block, where="start"):
        self.jif(True, block, where)

    def if_(self, condition):
        block = self.begin()
        block.after_chain = Label()
        block.chain = [block.after_chain]
        self.jump(Value(lambda: not read(condition)), block.end)

        def closing():
            self.jump(True, block.after_chain)
            for label in block.chain:
                self.mark(label)

        block.closing = closing
        return block

    def elif_(self, condition):
        earlier, block = self.closed, self.if_(condition)
        block.chain += earlier.chain
        return block

    def else_(self):
        return self.elif_(True)

    def while_(self, condition):
        block = self.begin()
        block.again, block.closing = block.start, lambda: self.jump(True, block.start)
        self.jump(Value(lambda: not read(condition)), block.end)
        return block

    def loop(self):
        return self.while_(True)

    def for_(self, counter, start, stop, step=1):
        block, top, bounds = self.begin(), Label(), []
        self.on_entry.append(bounds.clear)

        def turn(value, stop, step):
            goes_on = value < stop if step > 0 else value > stop
            counter.write(value if goes_on else None)
            return top if goes_on else block.end

        def first():
            bounds[:] = read(stop), read(step)
            return turn(read(start), *bounds)

        def following():
            last, by = bounds or (read(stop), read(step))  # a jump into the loop has not read them
            return turn(read(counter) + by, last, by)

        self.add_step(first)
        self.mark(top)
        block.again, block.closing = Label(), lambda: (self.mark(block.again), self.add_step(following))
        return block

    def break_(self, condition=True, where="end"):
        self.jif(condition, next(block for block in reversed(self.open) if block.again), where)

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
