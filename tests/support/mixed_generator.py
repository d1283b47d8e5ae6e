"""Random programs that mix assembler-style code with portable code: their calls, their ways out and their jumps.

Each is legal, so SPASM may refuse one only for want of registers.
"""

import spasm
from generator import CELLS, TYPES, Block, Callee, Operand, Program, Scope, number
from instructions import INSTRUCTIONS
from native_generator import NativeFunction

# Linkers' veneers, pseudo-instructions, big frames and frame records have a use for these.
CONTESTED = {"AX", "CX", "DX", "BX", "BP", "R7", "R10", "R11", "R12", "X16", "X17", "T0", "T1", "T6", "S0"}


class MixedProgram(Program):
    function_count = 2, 4

    def __init__(self, name, rng, isa):
        self.has_flags = any(each.role == "set" for each in INSTRUCTIONS[isa.name].values())
        super().__init__(name, rng, isa)
        width = rng.choice([3, 7])  # no address can scale an index by the size of such a row
        self.body[:0] = [
            f"lanes = B.data('{name}_lanes', array(u64, 2), [0, 0])",
            f"rows = B.data('{name}_rows', array(array({isa.word}, {width}), {CELLS}), [[5] * {width}] * {CELLS})",
        ]

    def some_registers(self, count, among):
        favoured = CONTESTED | {*self.isa.results, *self.isa.arguments[:2]}
        return sorted(among, key=lambda name: self.rng.random() / (5 if name in favoured else 1))[:count]

    def shared_type(self):
        return self.rng.choice([self.word, super().shared_type()])

    def define(self, callee):
        return MixedFunction(self, callee).block()

    def extern(self, name):
        """Most take their arguments in registers, where a native call or jump can put them."""
        if self.rng.random() < 0.3:
            return super().extern(name)
        return Callee(name, self.word, [self.word] * self.rng.randint(0, min(4, len(self.isa.arguments))))

    def callee(self, name, inner):
        rng, shape = self.rng, self.rng.choice(["regs", "regs", "regs", "floats", "flags", "words"])
        if inner and (shape == "regs" or (self.functions and self.functions[-1].regs and rng.random() < 0.6)):
            listed = self.listing()
            regs = ", ".join("const " * const + register for register, const in listed.items())
            return Callee(name, self.word, [self.word] * len(listed), regs)
        if inner and shape == "floats":
            return Callee(name, self.word, rng.choices([spasm.f32, spasm.f64, self.word], k=rng.randint(2, 6)))
        if inner and shape == "flags":
            return self.extern(name)._replace(result=self.word, sets_flags=self.has_flags)
        return self.extern(name) if rng.random() < 0.6 else super().callee(name, inner=False)

    def listing(self):
        """The registers of a regs= function. Often they allow a tail call, to it or from it."""
        rng, isa = self.rng, self.isa
        others = [other.listed for other in self.functions if other.regs]
        among, listed = isa.registers, {}
        if others and rng.random() < 0.8:
            listed = {name: const and rng.random() < 0.5 for name, const in rng.choice(others).items()}
        elif rng.random() < 0.5:
            among, listed = isa.caller_saved, {isa.results[0]: False}
        for name in self.some_registers(rng.randint(1, len(isa.registers) // 6 + 1), among):
            if len(listed) < len(isa.registers) // 2:
                listed.setdefault(name, bool(listed) and rng.random() < 0.4)
        return listed


class MixedFunction(NativeFunction):
    def body(self):
        rng, scope = self.rng, Scope()
        self.takes_addresses = rng.random() < 0.3  # then a jump through a register stays in the function
        self.hoisted, self.cold, self.landings = [], [], []
        body = list(self.declarations([name for name in self.isa.registers if name not in self.callee.listed]))
        statements = self.statements(scope, rng.choice([0, 2, 4]))
        if self.takes_addresses:
            statements += self.dispatched(scope)
        for callee in self.program.functions[-2:]:
            statements += (self.native_call if callee.sets_flags else self.call)(scope, callee)
        statements += self.statements(scope, rng.choice([0, 1, 3]))
        statements += self.digest()
        if rng.random() < 0.5:
            statements += self.maybe_leave(scope)
        statements += self.leave(scope)
        return [*body, *self.hoisted, *statements, *self.cold]

    def makers(self, scope):
        makers = super().makers(scope)
        if scope.depth < 2:
            makers += [self.tangled_loop] * 3
        if scope.sealed:
            return [maker for maker in makers if maker != self.call]
        return [
            *makers,
            self.call,
            *[self.native_call, self.maybe_leave] * 2,
            *[self.dispatch] * 4 * bool(self.landings),
        ]

    # Native calls

    def takes_registers(self, callee):
        """Whether this function can put all the arguments of a C function in place, by name."""
        count = len(callee.params)
        words = all(kind in TYPES and kind.size == self.word.size for kind in callee.params)
        return not callee.regs and words and count <= len(self.isa.arguments) and self.free(self.isa.arguments[:count])

    def place_arguments(self, scope, callee):
        registers = self.isa.arguments[: len(callee.params)]
        return "".join(f"B.mv(B.{name}, {self.source(scope, self.word)}); " for name in registers)

    def native_call(self, scope, callee=None):
        callee, results = callee or self.rng.choice(self.callees), self.isa.results
        if not self.takes_registers(callee) or any(self.callee.listed.get(name) for name in results):
            yield from self.call(scope, callee)
            return
        lines = [self.place_arguments(scope, callee) + self.native(scope, "call", to=f"B.addr('{callee.name}')")]
        if callee.sets_flags:
            lines.append(self.native(scope, "compute", flags=True))
        keeps_result = callee.result.size == self.word.size and self.free(results[:1])
        if keeps_result:
            lines.append(f"B.add(hash[0], B.{results[0]})")
        lost = [Operand(f"B.{name}", self.word) for name in results[keeps_result:]]
        lines += [f"B.mv({bare}, {number(self.rng, self.word)})" for bare in lost if bare in self.writable]
        for operand, view in self.views.items():
            if operand.text.startswith("B.") and view.register in self.isa.float_results:
                lines.append(self.fill(scope, operand))
        yield "; ".join(lines)

    # Ways out

    def symbols(self, scope):
        """Each function that a native jump may go to, with the text that readies its arguments."""
        own = self.callee
        for other in self.callees:
            if own.regs and self.passes_on_to(other):
                yield other, ""
            elif not own.regs and self.takes_registers(other) and other.result == own.result == self.word:
                yield other, self.place_arguments(scope, other)

    def passes_on_to(self, other):
        """Whether a jump to this regs= function keeps all that the present one has promised."""
        own, theirs = self.callee, other.listed
        if not theirs:
            return False
        if not own.regs:
            ours, first = dict.fromkeys(self.isa.caller_saved, False), self.isa.results[0]
        else:
            ours, first = own.listed, next(iter(own.listed))
        allowed = all(name in ours and (const or not ours[name]) for name, const in theirs.items())
        return allowed and next(iter(theirs)) == first and own.result.size == self.word.size

    def leave(self, scope):
        rng, own, result = self.rng, self.callee, self.isa.results[0]
        if scope.sealed:
            return []
        ways = [] if own.sets_flags else [super().leave(scope)]
        if own.regs:
            ways.append([self.native(scope, "return")])
        elif own.result.size == self.word.size and self.free([result]):
            value, flags = self.source(scope, self.word), f"{self.native(scope, 'set')}; " * own.sets_flags
            ways.append([f"B.mv(B.{result}, {value}); {flags}{self.native(scope, 'return')}"])
        if own.sets_flags:
            return ways[0]
        for other in filter(self.passes_on_to, self.callees):
            arguments = [
                f"B.{name}" if own.listed.get(name) else self.source(scope, self.word) for name in other.listed
            ]
            ways += [[f"B.tail('{other.name}', {', '.join(map(str, arguments))})"]] * 3
        for other, ready in self.symbols(scope):
            address = f"B.addr('{other.name}')"
            ways.append([ready + self.native(scope, "jump", to=address)])
            if not own.regs and not self.takes_addresses:
                # The epilogue would restore a callee-saved register before the jump could read it.
                unused = set(self.isa.caller_saved) - self.held - set(self.isa.arguments[: len(other.params)])
                named = [f"B.mv(B.{name}, {address})" for name in self.program.some_registers(1, sorted(unused))]
                pointer = rng.choice([f"B.var({self.word}, {address})", *named])
                ways.append([ready + self.native(scope, "indirect", a=pointer)])
        return rng.choice(ways)

    def maybe_leave(self, scope):
        rng, own = self.rng, self.callee
        symbols = list(self.symbols(scope))
        if own.sets_flags or rng.random() < 0.3:
            yield Block(f"B.if_({self.condition(scope)})", self.leave(scope))
        elif symbols and rng.random() < 0.7:
            other, ready = rng.choice(symbols)
            yield ready + self.branch_natively(scope, f"B.addr('{other.name}')")
        else:
            value = "" if own.regs and rng.random() < 0.5 else f"{self.source(scope, own.result)}, "
            yield f"B.ret({value}when={self.condition(scope)})"

    # Jumps

    def dispatched(self, scope):
        """Blocks that only their addresses lead to, and then the statements that may jump to them."""
        main, inner = self.label(), scope._replace(depth=2)
        names = [self.label() for _ in range(self.rng.randint(1, 2))]
        yield f"B.jmp('{main}')"
        for name in names:
            yield self.labelled(name, [*self.statements(inner, 2), f"B.jmp('{main}', 'end')"])
        self.landings = [*names, f"{main}.end"]
        body = [*self.statements(scope._replace(depth=1), 3), *self.dispatch(scope)]
        self.landings = []
        yield self.labelled(main, body)

    def dispatch(self, scope):
        pointers = [self.fresh(self.word) for _ in range(self.rng.randint(1, 2))]
        body = [f"{pointer} = B.var({self.word})" for pointer in pointers]
        body += [self.native(scope, "address", d=pointer, to=self.rng.choice(self.landings)) for pointer in pointers]
        body += self.statements(scope._replace(depth=3), self.rng.randrange(3))
        if len(pointers) == 2:
            body.append(f"B.select({pointers[0]}, {self.condition(scope)}, {pointers[0]}, {pointers[1]})")
        yield Block(f"B.if_({self.condition(scope)})", [*body, self.native(scope, "indirect", a=pointers[0])])

    def tangled_loop(self, scope):
        """A short loop with a cold path, which lies at the end of the function, or with a jump into its body."""
        rng = self.rng
        kind, step = rng.choice(TYPES), rng.choice([1, 1, 2, -1])
        counter, bound = self.fresh(kind), self.fresh(kind)
        start, last = (rng.randrange(2), CELLS) if step > 0 else (CELLS - 1, -kind.signed)
        stop = rng.choice([last, bound, bound])
        self.hoisted.append(f"{counter} = B.var({kind}, 0); {bound} = B.var({kind}, {last})")
        inside, back, cold, after = (self.label() for _ in range(4))
        jumps_in, shape = rng.random() < 0.4, rng.choice(["for_", "for_", "for_", "while_", "loop"])
        inner = scope._replace(depth=scope.depth + 1, in_loop=True, counters=(*scope.counters, counter))
        array, first = rng.choice(self.arrays)
        visit = f"B.add({array}[{counter} + {first}], {self.source(inner, array.kind)})".replace("+ -", "- ")

        changes = [f"B.add({counter}, 1)" if step > 0 else f"B.min({counter}, 1)", "pass"]
        if shape == "for_" and not jumps_in:
            changes += [f"B.mv({bound}, {rng.randrange(CELLS)})"] * 2
        remote = inner._replace(depth=2, in_loop=False, blocks=())
        leaves = [f"B.jif({self.condition(remote)}, '{after}')"] * rng.randrange(2)
        path = [*self.statements(remote, rng.randrange(2)), rng.choice(changes), *leaves, f"B.jmp('{back}')"]
        self.cold.append(self.labelled(cold, path))
        goes_cold = rng.choice([f"{counter} == {rng.randrange(CELLS)}", self.condition(inner)])
        body = [
            visit,
            self.labelled(inside, self.statements(inner, rng.randrange(2))),
            f"B.jif({goes_cold}, '{cold}')",
            self.labelled(back, [f"B.add(hash[0], {counter}); B.mul(hash[0], 3)"]),
        ]

        if jumps_in:
            yield f"B.mv({counter}, {rng.randint(1, 2)}); B.jif({self.condition(scope)}, '{inside}')"
        else:
            yield f"B.mv({bound}, {last})"
        if shape == "for_":
            yield Block(f"B.for_({counter}, {start}, {stop}, {step})", body)
        else:
            # The counter moves first, so that a continue_ cannot make the loop endless.
            goes_on = f"{counter} < {stop}" if step > 0 else f"{counter} > {max(last, 0)}"
            tests = [f"B.break_(~({goes_on}))"] * (shape == "loop")
            yield f"B.mv({counter}, {start})"
            opener = f"B.while_({goes_on})" if shape == "while_" else "B.loop()"
            yield Block(opener, [*tests, f"{visit}; B.add({counter}, {step})", *body[1:]])
        yield self.labelled(after, [])
