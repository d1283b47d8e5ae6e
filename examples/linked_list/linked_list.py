"""A singly linked list whose nodes belong to the caller. main.c uses it through the generated header."""

import spasm
from spasm import const, i32, i64, ptr, sig, struct

B = spasm.require()
Node = struct("node", next=ptr("node"), value=i32)

with B.fn("list_sum", sig(i64, node=ptr(const(Node)))) as (node,):
    total = B.var(i64, 0)
    with B.while_(node != 0):
        B.add(total, node.value)
        B.mv(node, node.next)
    B.ret(total)

# Puts a node in its place in a sorted list, and returns the new head.
with B.fn("list_insert", sig(ptr(Node), head=ptr(Node), node=ptr(Node))) as (head, node):
    with B.if_((head == 0) | (node.value < head.value)):
        B.mv(node.next, head)
        B.ret(node)
    before, after = B.var(ptr(Node), head), B.var(ptr(Node), head.next)
    with B.while_((after != 0) & (after.value <= node.value)):
        B.mv(before, after)
        B.mv(after, after.next)
    B.mv(node.next, after)
    B.mv(before.next, node)
    B.ret(head)

# Turns the list round in place, and returns the new head.
with B.fn("list_reverse", sig(ptr(Node), node=ptr(Node))) as (node,):
    head = B.var(ptr(Node), 0)
    with B.while_(node != 0):
        rest = B.var(ptr(Node), node.next)
        B.mv(node.next, head)
        B.mv(head, node)
        B.mv(node, rest)
    B.ret(head)
