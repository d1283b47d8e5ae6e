import random
from pathlib import Path

import pytest

import spasm
from spasm import i32, ptr, struct

Node = struct("node", next=ptr("node"), value=i32)


@pytest.fixture
def m(target):
    return spasm.Machine(spasm.build(Path(__file__).with_name("linked_list.py"), target))


def test_sum_is_wider_than_the_values(m):
    assert m.call("list_sum", None) == 0
    assert m.call("list_sum", {"value": 1, "next": {"value": -3, "next": None}}) == -2
    assert m.call("list_sum", {"value": 2**31 - 1, "next": {"value": 1, "next": None}}) == 2**31


def test_insert_sorts_and_reverse_turns_round(m):
    values = random.Random(1).choices(range(-9, 10), k=30)
    nodes = {node.address: node for node in (m.new(Node, {"value": value}) for value in values)}

    def walk(address):
        while address:
            yield nodes[address].value["value"]
            address = nodes[address].value["next"]

    head = None
    for node in nodes.values():
        head = m.call("list_insert", head, node)
    assert list(walk(head)) == sorted(values)
    assert list(walk(m.call("list_reverse", head))) == sorted(values, reverse=True)
