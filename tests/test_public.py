"""What programs may rely on. A line of public.txt is a promise: it may gain an optional parameter, and no more."""

import argparse
import inspect
from pathlib import Path

import spasm
from spasm.cli.options import parsers

PINNED = Path(__file__).with_name("public.txt")


def parameters(function):
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values() if p.name != "self"]
    return str(inspect.Signature([p.replace(default=...) if type(p.default) is object else p for p in bare]))


def attributes(owner, value, leave_out=()):
    for name in sorted({*dir(value)} - {*leave_out}):
        if not name.startswith("_"):
            found = getattr(value, name)
            yield f"{owner}.{name}{parameters(found) if inspect.isroutine(found) else ''}"


def instances():
    """One of everything that the interface hands out, with what Python's own classes add to it."""
    B = spasm.require("riscv64")
    with B.fn("_start", spasm.sig(spasm.u32, x=spasm.u32)) as block:
        B.ret(block[0])
    obj = B.finish()
    m = spasm.Machine(obj)
    trace = m.trace("_start", 1)
    yield "B", B, B._target.registers
    yield "B.target", B.target, ()
    yield "block", block, ()
    yield "operand", block[0], ()
    yield "condition", block[0] < 1, ()
    yield "obj", obj, ()
    yield "image", spasm.link(obj), ()
    yield "machine", m, ()
    yield "handle", m.new(spasm.u8), ()
    yield "trace", trace, dir(tuple)
    yield "step", trace[0], ()
    yield "error", spasm.Error(""), ("args", "with_traceback", "add_note")
    yield "fault", spasm.Fault(""), dir(spasm.Error(""))


def surface():
    for name in sorted(spasm.__all__):
        value = getattr(spasm, name)
        yield f"spasm.{name}{parameters(value) if inspect.isfunction(value) or value is spasm.Machine else ''}"
    for instance in instances():
        yield from attributes(*instance)
    for command, parser in parsers()[1].items():
        for action in parser._actions:
            if not isinstance(action, argparse._HelpAction):
                yield from (f"$ spasm {command} {word}" for word in action.option_strings or [action.metavar])


def test_the_interface_is_the_pinned_one():
    assert list(surface()) == PINNED.read_text().splitlines()


def test_editors_see_the_same_names():
    text = Path(spasm.__file__).read_text()
    assert not [name for name in spasm.__all__ if f"{name} as {name}" not in text]
    assert dir(spasm) == sorted(spasm.__all__)
