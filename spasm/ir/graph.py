"""The control-flow graph of an instruction list, and the questions that more than one stage asks of it."""

from __future__ import annotations

from collections.abc import Container, Iterable, Sequence
from itertools import pairwise

from .code import FALLS_THROUGH, LABEL, NEXT, Ins, Label

Edges = Sequence[Sequence[int]]  # for each node, the nodes that may follow it


def basic_blocks(code: list[Ins]) -> tuple[list[range], list[list[int]]]:
    """The blocks as ranges of instructions, and the edges between them."""
    edges = {0, len(code)}
    for index, ins in enumerate(code):
        if ins.flow != NEXT:
            edges.add(index if ins.flow == LABEL else index + 1)
    blocks = [range(start, stop) for start, stop in pairwise(sorted(edges))]
    numbers = {code[block.start].labels[0]: n for n, block in enumerate(blocks) if code[block.start].flow == LABEL}
    successors = []
    for number, block in enumerate(blocks):
        last = code[block.stop - 1]
        following = [number + 1] if last.flow in FALLS_THROUGH and number + 1 < len(blocks) else []
        successors.append(following if last.flow == LABEL else following + [numbers[label] for label in last.labels])
    return blocks, successors


def successors(code: list[Ins]) -> list[list[int]]:
    """The edges between single instructions."""
    blocks, between_blocks = basic_blocks(code)
    edges = [[index + 1] for index in range(len(code))]
    for block, following in zip(blocks, between_blocks, strict=True):
        edges[block.stop - 1] = [blocks[number].start for number in following]
    return edges


def reverse(edges: Edges) -> list[list[int]]:
    backwards: list[list[int]] = [[] for _ in edges]
    for node, following in enumerate(edges):
        for other in following:
            backwards[other].append(node)
    return backwards


def reach(edges: Edges, starts: Iterable[int], stops: Container[int] = ()) -> set[int]:
    """The nodes on any path from `starts` that ends at, or avoids, `stops`."""
    found = set(starts)
    pending = list(found)
    while pending:
        for node in edges[pending.pop()]:
            if node not in found:
                found.add(node)
                if node not in stops:
                    pending.append(node)
    return found


def stack_depths(code: list[Ins], start: int = 0) -> dict[int, int | None]:
    """How much the stack has grown before each instruction that can be reached; None where that is not one number."""
    edges, pending = successors(code), [start]
    depths: dict[int, int | None] = {start: 0}
    while pending:
        index = pending.pop()
        before, grows = depths[index], code[index].grows
        after = None if before is None or grows is None else before + grows
        for other in edges[index]:
            if other not in depths or depths[other] not in (after, None):
                depths[other] = None if other in depths else after
                pending.append(other)
    return depths


def labels_at(code: list[Ins], index: int) -> list[Label]:
    """The labels from here to the next instruction."""
    labels: list[Label] = []
    while index < len(code) and code[index].flow in (LABEL, NEXT) and not code[index].text:
        labels += code[index].labels
        index += 1
    return labels
