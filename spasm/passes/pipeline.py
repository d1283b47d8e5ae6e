"""From recorded functions and data to an object. `compile_function` lists the passes in order."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import count

from ..base.collector import seldom_collecting
from ..base.errors import placed_at
from ..check.checker import check, note_meanings
from ..ir.code import LABEL, OutOfReach, parts_of
from ..ir.sections import Symbol
from ..lang.data import Data
from ..lang.values import Function
from ..lower.control import Table
from ..lower.lowering import lower
from ..objfile.contents import Contents
from ..target.rehearsal import ahead
from .allocate import Allocator
from .assemble import Assembled, Assembler
from .frame import add_frame, check_fixed, without_frame
from .fuse import fuse
from .landing import add_landing_pads, add_property_note
from .liveness import find_lives
from .rotate import rotate_loops
from .sections import add_data, add_function, check_room
from .share import share
from .tidy import tidy

Compiled = tuple[Assembled, list[Table]]


def compile_function(function: Function, obj: Contents, numbers: Iterator[int], far: bool) -> Compiled:
    """`numbers` makes its labels unique, and `far` sets a scratch register aside."""
    target, options = obj.target, obj.options
    code, out, kept, outgoing, scratch, spill_ban, tables = lower(function, obj, far)
    code = tidy(code)
    code = fuse(code, out)
    if not spill_ban:  # sharing takes registers
        code = share(code, out)
    note_meanings(code)
    code = Allocator(code, find_lives(code), out, spill_ban).run(coalesce=not function.calls_setjmp)
    if options.fixed:
        check_fixed(code, options.fixed - parts_of(function.registers | function.passed))
    if function.naked:
        code = without_frame(code, target)
    else:
        code = code if function.placed else rotate_loops(code)
        code = add_frame(code, target, kept, scratch, outgoing, options, function.where)
    if options.landing_pads:
        code = add_landing_pads(code, target, function)
    code = target.after_frame(code)
    check(code, kept, function.widths, function.signature.in_registers or function.naked)
    if options.hardening:
        code = target.harden(code, options.hardening)
    code = [ins for ins in code if ins.text or ins.flow == LABEL]
    assembler = Assembler(code, target, scratch, numbers)
    with ahead(assembler.jobs(), last=True):
        return assembler.run(may_pad=not (function.naked or function.placed)), tables


def compile_within_reach(function: Function, obj: Contents, numbers: Iterator[int]) -> Compiled:
    try:
        return compile_function(function, obj, numbers, far=False)
    except OutOfReach:
        return compile_function(function, obj, numbers, far=True)


@seldom_collecting()
def build_object(obj: Contents, symbols: dict[str, Symbol], functions: list[Function], data: list[Data]) -> Contents:
    """Fill an empty object."""
    obj.symbols = {name: replace(symbol) for name, symbol in symbols.items()}
    check_room(obj, functions, data)
    if obj.options.landing_pads:
        add_property_note(obj)
    numbers, later = count(1), iter(functions)
    with ahead(partial(compile_within_reach, function, obj, count(1)) for function in later):
        for function in functions:
            next(later, None)
            add_function(obj, function, *compile_within_reach(function, obj, numbers))
    for item in data:
        with placed_at(symbols[item.name].where):
            add_data(obj, item)
    return obj
