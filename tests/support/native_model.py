"""What a script means where it names registers and writes native instructions.

Each function has a register file of its own, since what it names keeps its value across a call.
"""

import re

from instructions import INSTRUCTIONS
from model import Block, Label, Model
from semantics import Bits, Place, Undefined, read, wrap

RANGE = re.compile(r"v?(push|pop) \{([rsd])(\d+)-\w(\d+)\}")
INTEGER_VIEW = re.compile(r"\$\{([dab]):(\w)\}")


class Register(Place):
    def __init__(self, view, cells):
        super().__init__(Bits(view.size, signed=True), lambda: (cells, view.offset))
        self.view, self.cells = view, cells

    def write(self, value):
        if self.view.rest != "kept":
            self.cells.update(dict.fromkeys(range(16), 0 if self.view.rest == "cleared" else None))
        super().write(value)


class RegisterFile:
    def __init__(self, isa, regs):
        self.views, self.cells = isa.views, {}
        self.listed = {text.split()[-1]: "const" in text for text in regs.split(", ") if text}

    def __getitem__(self, name):
        view = self.views[name]
        return Register(view, self.cells.setdefault(view.register, {}))

    def forget(self, registers=None):
        for register in registers or self.cells:
            self.cells.get(register, {}).clear()

    def receive(self, name, value):
        """Take what a callee left in a register."""
        if not self.listed.get(name):
            self[name].write(value)


class NativeModel(Model):
    def __init__(self, isa, stubs):
        super().__init__(stubs)
        self.isa, self.files, self.signatures, self.stack = isa, {}, {}, bytearray()

    def __getattr__(self, name):
        return self.file[name] if name.isupper() else super().__getattr__(name)

    # Functions

    def fn(self, name, signature=None, regs=""):
        self.file, self.signatures[name] = RegisterFile(self.isa, regs), signature
        if regs:
            self.files[name], params = self.file, [self.file[register] for register in self.file.listed]
        block = self.define(name, params, params[0]) if regs else super().fn(name, signature)
        self.on_entry.append(self.file.forget)
        return block

    def extern(self, name, signature):
        self.signatures[name] = signature
        super().extern(name, signature)

    def show_results(self, file, name, result):
        """Put in a caller's bare registers what it may see of a call."""
        if name in self.files:
            for register, const in self.files[name].listed.items():
                if not const:
                    file.receive(register, self.files[name][register].read())
            return
        size, word = self.signatures[name].result.size, self.isa.word.size
        for at, register in zip(range(0, size, word), self.isa.results, strict=False):
            file.receive(register, result >> 8 * at if size >= word else None)

    def call(self, function, *arguments):
        result, file = super().call(function, *arguments), self.file
        self.add_step(lambda: self.show_results(file, read(function), read(result)))
        return result

    def tail(self, function, *arguments):
        if not self.file.listed:
            return super().tail(function, *arguments)
        # Nothing runs after the callee, so even its const arguments stay in their registers.
        file, copies = self.file, [self.var(self.isa.word, argument) for argument in arguments]
        self.call(function, *copies)

        def keep_arguments():
            for (register, const), copy in zip(self.files[function].listed.items(), copies, strict=True):
                if const:
                    file.receive(register, read(copy))

        self.add_step(keep_arguments)
        self.ret()

    def enter(self, file, name):
        """Run a function whose arguments are in their registers."""
        if name in self.files:
            registers = self.files[name].listed
        else:
            registers = self.isa.arguments[: len(self.signatures[name].params)]
        result = self.functions[name](*(file[register].read() for register in registers))
        if name not in self.files:
            file.forget(self.isa.results + self.isa.float_results)
        self.show_results(file, name, result)

    # Native instructions

    def asm(self, text, **operands):
        if found := RANGE.fullmatch(text):
            registers = [self.file[f"{found[2].upper()}{n}"] for n in range(int(found[3]), int(found[4]) + 1)]
            for register in reversed(registers) if found[1] == "push" else registers:
                move = self.push if found[1] == "push" else self.pop
                self.add_step(lambda move=move, register=register: move(register), native=True)
            return
        instruction = INSTRUCTIONS[self.isa.name][INTEGER_VIEW.sub(r"$\1", text)]
        sizes = {letter: size for size, letter in self.isa.letters.items()}
        size = self.isa.word.size
        if found := INTEGER_VIEW.search(text):
            size = sizes[found[2]]
        elif sizes:  # a register is spelt at the width of its operand
            size = next((operands[name].kind.size for name in "dab" if name in operands), size)
        file, result, end = self.file, self.result, self.open[0].end

        def leave():
            if not file.listed:
                result.write(file[self.isa.results[0]].read())
            return end

        def step():
            outcome = instruction.meaning(*(self.argument(name, operands, size) for name in instruction.reads))
            if instruction.role in ("jump", "branch", "indirect"):
                to = outcome and self.argument("to" if "to" in operands else "a", operands, size)
                if isinstance(to, str):
                    self.enter(file, to)
                    return leave()
                return to
            if instruction.role == "return":
                return leave()
            if instruction.role == "call":
                return self.enter(file, read(operands["to"]))
            return self.execute(instruction, outcome, operands, size)

        self.add_step(step, native=True)

    def argument(self, name, operands, size):
        if name == "bits":
            return 8 * size
        if name == "flags":
            if self.flags is None:
                raise Undefined("nothing set the flags")
            return self.flags
        operand = operands[name]
        if name == "to":
            return operand.start if isinstance(operand, Block) else read(operand)
        return wrap(Bits(operand.kind.size if name in "xy" else size), read(operand))

    def execute(self, instruction, outcome, operands, size):
        if instruction.role == "push":
            return self.push(operands["a"])
        if instruction.role == "pop":
            return self.pop(operands["d"], size)
        if instruction.role == "set":
            outcome, self.flags = outcome
        elif instruction.role == "spoil":
            self.flags = None
        if "x" in operands:
            operands["x"].write(outcome)
        elif to := [operands[name] for name in "dm" if name in operands]:
            if not isinstance(outcome, Label):
                # A write of under 4 bytes leaves the rest of its register, and any other clears it.
                kept = read(to[0]) >> 8 * size << 8 * size if size < min(4, to[0].kind.size) else 0
                outcome = kept | wrap(Bits(size), outcome)
            to[0].write(outcome)

    def push(self, place):
        self.stack[:0] = wrap(Bits(place.kind.size), read(place)).to_bytes(place.kind.size, "little")

    def pop(self, place, size=None):
        size = size or place.kind.size
        if len(self.stack) < size:
            raise Undefined("nothing was pushed")
        place.write(int.from_bytes(self.stack[:size], "little"))
        del self.stack[:size]
