"""From recorded functions and data to an object. `compile_function` lists the passes in order."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

from ..base.collector import seldom_collecting
from ..base.errors import Error, placed, placed_at
from ..ir.code import OutOfReach
from ..ir.sections import Symbol
from ..lang.data import Data
from ..lang.values import Function
from ..lower.control import Table
from ..lower.lowering import Lowering
from ..objfile.contents import Contents
from .allocate import Allocator
from .assemble import Assembled, Assembler
from .frame import add_frame, without_frame
from .fuse import fuse
from .landing import add_landing_pads, add_property_note
from .liveness import find_lives
from .rotate import rotate_loops
from .sections import add_data, add_function, check_room
from .share import share
from .tidy import tidy


def compile_function(
    function: Function, obj: Contents, numbers: Iterator[int], far: bool = False
) -> tuple[Assembled, list[Table]]:
    target, named = obj.target, len(function.registers)
    try:
        lowering = Lowering(function, obj, far)
    except Error as error:
        raise placed(error, function.where) from None
    scratch = lowering.scratch
    try:
        try:
            code = lowering.run()
        except Error:
            if len(function.registers) == named:  # else it may come of a clash with one that was not yet known
                raise
        if len(function.registers) > named:  # now that they are known, operations can keep clear of them
            return compile_function(function, obj, numbers, far)
        code = tidy(code)
        code = fuse(code, lowering.out)
        if not lowering.spill_ban:  # sharing takes registers
            code = share(code, lowering.out)
        code = Allocator(code, find_lives(code), lowering.out, lowering.spill_ban).run()
        if function.naked:
            code = without_frame(code, target)
        else:
            kept, outgoing = lowering.convention.kept, lowering.outgoing.size
            code = add_frame(
                rotate_loops(code), target, kept, scratch, outgoing, obj.options.frame_pointers, function.where
            )
        if obj.options.landing_pads:
            code = add_landing_pads(code, target, function)
        return Assembler(target.after_frame(code), target, scratch, numbers).run(not function.naked), lowering.tables
    except OutOfReach:
        return compile_function(function, obj, numbers, far=True)


@seldom_collecting()
def build_object(obj: Contents, symbols: dict[str, Symbol], functions: list[Function], data: list[Data]) -> Contents:
    """Fill an empty object."""
    obj.symbols = {name: replace(symbol) for name, symbol in symbols.items()}
    check_room(obj, functions, data)
    if obj.options.landing_pads:
        add_property_note(obj)
    numbers = count(1)
    for function in functions:
        add_function(obj, function, *compile_function(function, obj, numbers))
    for item in data:
        with placed_at(symbols[item.name].where):
            add_data(obj, item)
    return obj
