"""Random programs for a target, with the results that the Python model predicts, and their objects."""

import random
from contextlib import suppress
from functools import reduce

import spasm
from generator import Program
from model import Model, Undefined, run_script, wrap
from spasm.base.layout import Layout


def general_registers(target):
    """The names of the registers that hold integers, but for those that a call itself may overwrite."""
    machine = spasm.require(target)._target
    usable = set(machine.banks["int"]) - {machine.link, *machine.call_scratch}
    views = machine.registers.items()
    names = {view.register: name for name, view in views if view.register in usable and view.size == machine.word}
    return sorted(names.values())


def result_register(target):
    machine = spasm.require(target)._target
    (piece,) = machine.convention(spasm.sig(spasm.usize), Layout(machine.model)).result.pieces
    return next(name for name in general_registers(target) if machine.registers[name].register is piece.register)


def word_of(target):
    return getattr(spasm, f"i{spasm.require(target).target.bits}")


def stubs_of(program):
    """Each C function is a hash of its arguments."""

    def stub(callee):
        return lambda *arguments: wrap(callee.result, reduce(lambda total, value: total * 33 + value, arguments, 5))

    return {callee.name: stub(callee) for callee in program.externs}


def predict(program):
    """The result of each of the program's calls, and its hash after that."""
    model = Model(program.word, stubs_of(program))
    run_script(program.script(), model)
    return [(model.functions[f.name](*arguments), model.memory[program.hash][0]) for f, arguments in program.calls]


def generate(seed, target):
    rng = random.Random(seed)
    while True:
        program = Program(f"seed{seed}", rng, general_registers(target), word_of(target), result_register(target))
        with suppress(Undefined):
            program.expected = predict(program)
            return program


def build(programs, target, cpu=None):
    def script(B):
        with B.fn("scramble", spasm.sig(spasm.void)):
            for name in general_registers(target):
                B.mv(getattr(B, name), -0x5A5A5A5B)
        for program in programs:
            run_script(program.script(), B)
            with B.fn(f"read_{program.hash}", spasm.sig(spasm.u64)):
                B.ret(B.at(spasm.u64, B.addr(program.hash)))

    return spasm.build(script, target, cpu=cpu)
