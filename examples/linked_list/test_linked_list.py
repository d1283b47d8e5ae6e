from pathlib import Path

import pytest

import spasm


@pytest.fixture
def m(target):
    return spasm.Machine(spasm.build(Path(__file__).with_name("linked_list.py"), target))


def test_sum_is_wider_than_the_values(m):
    assert m.call("list_sum", None) == 0
    assert m.call("list_sum", {"value": 1, "next": {"value": -3, "next": None}}) == -2
    assert m.call("list_sum", {"value": 2**31 - 1, "next": {"value": 1, "next": None}}) == 2**31


def values(node):
    return [node["value"], *values(node["next"])] if node else []


def test_insert_keeps_the_order_and_reverse_turns_it_round(m):
    head, last = {"value": 0, "next": None}, {"value": 9, "next": None}
    for node in [{"value": 5}, last, {"value": 2}, {"value": 5}]:
        m.call("list_insert", head, node)
    assert values(head) == [0, 2, 5, 5, 9]
    m.call("list_reverse", head)
    assert values(last) == [9, 5, 5, 2, 0]
