"""Prepares an operand once, where it would be prepared again and again.

A big literal, a symbol's address or a scaled index takes instructions of SPASM's own, which are
marked `pure`. The run of them that makes one temporary is its recipe. A recipe that was just
followed is not followed again, and one that gives the same at every turn of a loop moves before the
loop, as long as that leaves registers for everything else. The script's own operations never move.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable
from dataclasses import replace
from itertools import accumulate

from ..ir.code import BRANCH, LABEL, NEXT, Ins, Label, Reg
from ..target.selector import Selector
from .liveness import find_lives, loop_depths, loops

MAX_DISTANCE = 24  # in instructions; keeping a value longer would cost more than making it again
MAX_LOOP_DEPTH = 64  # hoisting goes over a body once for each loop around it
MIN_REGISTERS_TO_SHARE = 12


def share(code: list[Ins], out: Selector) -> list[Ins]:
    pure = Counter([ins.defs[0] for ins in code if ins.pure and len(ins.defs) == 1])
    if not pure:
        return code
    written = Counter([reg for ins in code for reg in ins.defs if reg in pure])
    steps = {reg: count for reg, count in pure.items() if count == written[reg] and reg.virtual and not reg.variable}
    if len(out.choices["int"]) >= MIN_REGISTERS_TO_SHARE:
        _reuse(code, steps, out)
    found = [loop for loop in loops(code) if any(code[index].pure for index in loop)]
    return _hoist(code, steps, found, out) if found and max(loop_depths(code)) <= MAX_LOOP_DEPTH else code


def _recipe(code: list[Ins], index: int, steps: dict[Reg, int], out: Selector) -> tuple[Hashable, set[Reg]] | None:
    """What a recipe that starts here computes, in a form that can be compared, and from which registers."""
    reg = code[index].defs[0] if code[index].pure and code[index].defs else None
    if reg not in steps or reg is None:
        return None
    run = code[index : index + steps[reg]]
    sources = {source for ins in run for source in ins.uses if source is not reg and source is not out.target.zero}
    if any(ins.defs != (reg,) or ins.unspillable for ins in run) or not all(source.virtual for source in sources):
        return None
    symbols = [None if ins.ref and isinstance(ins.ref.to, Label) else ins.ref for ins in run]
    texts = [ins.text.replace(f"{{{reg.key}[", "{[") for ins in run]
    return (id(reg.choices), reg.size, *texts, *symbols, *(ins.frame for ins in run)), sources


def _substitute(ins: Ins, same: dict[Reg, Reg]) -> None:
    for reg in ins.uses:
        if reg in same:
            ins.rename(reg, same[reg])


def _reuse(code: list[Ins], steps: dict[Reg, int], out: Selector) -> None:
    recent: dict[Hashable, tuple[Reg, int]] = {}
    last_written: dict[Reg, int] = {}
    same: dict[Reg, Reg] = {}
    brief = _brief(code, steps)
    for index, ins in enumerate(code):
        if same:
            _substitute(ins, same)
        if ins.is_call or ins.flow not in (NEXT, BRANCH):
            recent.clear()
        if ins.pure and (recipe := _recipe(code, index, steps, out)):
            reg, (key, sources) = ins.defs[0], recipe
            earlier, at = recent.get(key, (reg, index))
            fresh = index - at <= MAX_DISTANCE and all(last_written.get(source, -1) < at for source in sources)
            if earlier is not reg and fresh and reg in brief:
                same[reg] = earlier
                for step in code[index : index + steps[reg]]:
                    step.erase()
            else:
                recent[key] = reg, index
        for reg in ins.defs:
            last_written[reg] = index


def _brief(code: list[Ins], steps: dict[Reg, int]) -> set[Reg]:
    """The temporaries that are used up before the next label."""
    local: set[Reg] = set()
    escaped: set[Reg] = set()
    for ins in code:
        if ins.flow == LABEL:
            local = set()
        escaped.update([reg for reg in ins.uses if reg in steps and reg not in local])
        local.update(ins.defs)
    return steps.keys() - escaped


def _hoist(code: list[Ins], steps: dict[Reg, int], found: list[range], out: Selector) -> list[Ins]:
    pressures = _pressures(code)
    jumps: dict[Label, list[int]] = {}
    for index, ins in enumerate(code):
        if ins.flow != LABEL:
            for label in ins.labels:
                jumps.setdefault(label, []).append(index)
    before: dict[int, list[Ins]] = {}
    same: dict[Reg, Reg] = {}
    for loop in sorted(found, key=len):  # inner ones first, which have more to gain
        entries = (at for index in loop if code[index].flow == LABEL for at in jumps.get(code[index].labels[0], ()))
        if not all(at in loop for at in entries):
            continue
        body = [ins for index in loop for ins in (*before.get(index, ()), code[index])]
        for ins in body:
            _substitute(ins, same)
        has_natives = any(ins.native for ins in body)  # flags may come into the loop for them
        varying = {reg for ins in body for reg in ins.defs}
        calls = any(ins.is_call for ins in body)
        moved: dict[Hashable, Reg] = {}
        hoisted = []
        for index, ins in enumerate(body):
            _substitute(ins, same)
            recipe = _recipe(body, index, steps, out)
            if not recipe or not varying.isdisjoint(recipe[1]):
                continue
            reg, run = ins.defs[0], body[index : index + steps[ins.defs[0]]]
            if has_natives and any(step.facts.flags_written for step in run):
                continue
            if recipe[0] in moved:
                same[reg] = moved[recipe[0]]
            elif _reserve(pressures[reg.bank], loop, reg, calls, out):
                moved[recipe[0]] = reg
                hoisted += [replace(step, added=True) for step in run]
            else:
                continue
            varying.discard(reg)
            for step in run:
                step.erase()
        before[loop.start] = hoisted + before.get(loop.start, [])
    result = [ins for index, own in enumerate(code) for ins in (*before.get(index, ()), own)]
    for ins in result:
        while not same.keys().isdisjoint(ins.uses):
            _substitute(ins, same)
    return result


def _pressures(code: list[Ins]) -> dict[str, list[int]]:
    """For each bank, how many registers are in use at each position."""
    changes: dict[str, list[int]] = defaultdict(lambda: [0] * (2 * len(code) + 1))
    for reg, life in find_lives(code).items():
        change = changes[reg.bank]
        for start, end in life.spans:
            change[start] += 1
            change[end] -= 1
    return {bank: list(accumulate(change)) for bank, change in changes.items()}


def _reserve(pressure: list[int], loop: range, reg: Reg, calls: bool, out: Selector) -> bool:
    """Take one more register for the whole of a loop, if there is one to spare."""
    span = slice(2 * loop.start, 2 * loop.stop)
    usable = sum(not calls or register.parts[0] in out.kept for register in reg.choices)
    if max(pressure[span]) >= usable:
        return False
    pressure[span] = [count + 1 for count in pressure[span]]
    return True
