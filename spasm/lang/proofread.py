"""Mistakes that are good Python, and that the builder cannot see because they call nothing on it.

`x = 5` moves a name, `B.ret` names a method, and `break` leaves a loop of Python's. Each would give wrong
code in silence, so they are looked for in the script's text. A rule holds back wherever a macro might mean it.
"""

from __future__ import annotations

import ast
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import NoReturn

from ..errors import Error
from ..source import Where, keep_source

BRANCHES = {"if_", "elif_", "case"}
RUN_TIME = BRANCHES | {"else_", "default", "loop", "while_", "for_"}
EXITS = {ast.Break: ("break", "B.break_()"), ast.Continue: ("continue", "B.continue_()"),
         ast.Return: ("return", "B.ret(...)")}  # fmt: skip


def proofread(lines: list[str], path: str) -> None:
    with warnings.catch_warnings(), suppress(RecursionError):  # Python compiles deeper nesting than it can walk
        warnings.simplefilter("ignore")  # compiling has given them
        _Scope(lines, path).block(ast.parse("".join(lines), path).body, 0, 0)


def _name(node: ast.AST | None) -> str:
    return node.id if isinstance(node, ast.Name) else ""


def _method(node: ast.expr) -> str:
    """The name that a call such as `B.var(...)` calls."""
    called = node.func if isinstance(node, ast.Call) else None
    return called.attr if isinstance(called, ast.Attribute) and _name(called.value) == "B" else ""


class _Scope:
    """A `depth` counts the blocks of the running code, and `unrolled` is that of the innermost Python loop."""

    def __init__(self, lines: list[str], path: str) -> None:
        self.lines, self.path = lines, path
        self.variables: dict[str, int] = {}  # the depth that each was made at
        self.numbers: dict[str, tuple[int, ast.stmt]] = {}  # and where each Python number was last changed

    def refuse(self, node: ast.stmt, message: str) -> NoReturn:
        code = compile("\n" * (node.lineno - 1) + "pass", self.path, "exec")  # a place is made from code
        keep_source(code, self.lines)
        raise Error(message, Where(code, len(code.co_code) - 2))

    def forget(self, target: ast.AST | None) -> None:
        for node in ast.walk(target) if target else ():
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                self.variables.pop(node.id, None)
                self.numbers.pop(node.id, None)

    def block(self, body: Sequence[ast.stmt], depth: int, unrolled: int) -> None:
        for node in body:
            if isinstance(node, ast.With):
                self.with_(node, depth, unrolled)
            elif isinstance(node, ast.Assign):
                self.assignment(node, depth, unrolled)
            elif isinstance(node, ast.AugAssign) and _name(node.target) in self.numbers:
                self.numbers[_name(node.target)] = depth, node
            elif isinstance(node, ast.Expr):
                self.expression(node, depth)
            elif isinstance(node, ast.FunctionDef | ast.ClassDef):
                _Scope(self.lines, self.path).block(node.body, 0, 0)
            elif isinstance(node, ast.For | ast.While):
                self.forget(getattr(node, "target", None))
                self.block([*node.body, *node.orelse], depth, depth)
            elif isinstance(node, ast.If):
                self.block([*node.body, *node.orelse], depth, unrolled)
            else:
                self.forget(node)

    def with_(self, node: ast.With, depth: int, unrolled: int) -> None:
        outer = set(self.variables)
        for item in node.items:
            call, kind = item.context_expr, _method(item.context_expr)
            self.forget(item.optional_vars)
            if kind == "fn":
                names = [_name(each) for each in getattr(item.optional_vars, "elts", ())]
                self.unpacking(node, call, names)
                self.variables, self.numbers = dict.fromkeys(filter(None, names), depth), {}
            depth += kind in RUN_TIME
            for test in ast.walk(call) if kind in RUN_TIME else ():
                match test:
                    case ast.Compare(ast.Name(name), [ast.Is() | ast.IsNot()]) if name in self.variables:
                        self.refuse(node, "Python's `is` cannot test the running code; use == or !=, and 0 for NULL")
        self.block(node.body, depth, unrolled)
        # A later block may use this one's names for something else.
        self.variables = {name: made for name, made in self.variables.items() if name in outer}
        if kind in BRANCHES and (found := EXITS.get(type(last := node.body[-1]))):
            self.refuse(last, f"Python's {found[0]} acts as the script runs, whatever B.{kind} finds; use {found[1]}")

    def unpacking(self, node: ast.With, call: ast.expr, names: list[str]) -> None:
        match call:
            case ast.Call(args=[_, ast.Call(ast.Name("sig") | ast.Attribute(attr="sig"), _, keywords), *_]):
                params = [keyword.arg or "" for keyword in keywords]
                if names != params and sorted(names) == sorted(params):
                    self.refuse(node, f"parameters unpack in the signature's order; write `as ({', '.join(params)})`")

    def assignment(self, node: ast.Assign, depth: int, unrolled: int) -> None:
        target, value, name = node.targets[0], node.value, _name(node.targets[0])
        # A macro may pass a name along as it unrolls a loop, or give it to a new variable.
        is_plain = isinstance(value, ast.Constant | ast.UnaryOp | ast.Name | ast.Attribute | ast.Subscript)
        if is_plain and self.variables.get(name, depth) < depth and unrolled < depth:
            fix = f"use B.mv({name}, {ast.unparse(value)}), or another name"
            self.refuse(node, f"Python's = records nothing, and the variable {name} keeps its value; {fix}")
        self.forget(target)
        if name and isinstance(value, ast.Constant):
            self.numbers[name] = depth, node
        for left, right in zip(getattr(target, "elts", [target]), getattr(value, "elts", [value]), strict=False):
            if _name(left) and _method(right) == "var":
                self.variables[_name(left)] = depth

    def expression(self, node: ast.Expr, depth: int) -> None:
        match node.value:
            case ast.Attribute(ast.Name("B") | ast.Attribute(ast.Name("B"), "op"), method) if method.islower():
                self.refuse(node, f"this records nothing, since it is not called; write {ast.unparse(node)}()")
            case ast.BinOp(ast.Name(name)) | ast.Compare(ast.Name(name)) if name in self.variables:
                self.refuse(node, "this records nothing; to change a variable use B.mv, B.add and their like")
            case ast.Call(args=[ast.Name(name)]) if name in self.numbers and _method(node.value) == "ret":
                changed_at, change = self.numbers[name]
                if changed_at > depth:
                    fix = f"make it with {name} = B.var(T, value), and change it with B.mv or B.add"
                    self.refuse(
                        change, f"{name} is a Python number, so this changes it once, as the script runs; {fix}"
                    )
