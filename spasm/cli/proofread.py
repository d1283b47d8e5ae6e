"""Mistakes that are good Python, and that the builder cannot see because they call nothing on it.

`x = 5` moves a name, `B.ret` names a method, and `break` leaves a loop of Python's. Each would give wrong
code in silence, so the command looks for them in the script's text. A macro may mean them, so they are only warnings.
"""

from __future__ import annotations

import ast
import linecache
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress

BRANCHES = {"if_", "elif_", "case"}
RUN_TIME = BRANCHES | {"else_", "default", "loop", "while_", "for_"}
EXITS = {ast.Break: ("break", "B.break_()"), ast.Continue: ("continue", "B.continue_()"),
         ast.Return: ("return", "B.ret(...)")}  # fmt: skip
LONGEST = 2000  # lines; a longer script was most likely written by a program, and takes long to parse again


def proofread(path: str) -> Iterator[str]:
    """A warning for each slip in a file that has just run."""
    lines = linecache.getlines(path)
    slips: dict[int, str] = {}
    if len(lines) <= LONGEST:
        with warnings.catch_warnings(), suppress(RecursionError, SyntaxError):  # too deep to walk, or just edited
            warnings.simplefilter("ignore")  # Python gave its own warnings when it compiled the file
            _Scope(slips).block(ast.parse("".join(lines)).body, 0, 0)
    for line, message in sorted(slips.items()):
        yield f"{path}:{line}: warning: {message}\n    {lines[line - 1].strip()}"


def _name(node: ast.AST | None) -> str:
    return node.id if isinstance(node, ast.Name) else ""


def _method(node: ast.expr) -> str:
    """The name that a call such as `B.var(...)` calls."""
    called = node.func if isinstance(node, ast.Call) else None
    return called.attr if isinstance(called, ast.Attribute) and _name(called.value) == "B" else ""


class _Scope:
    """A `depth` counts the blocks of the running code, and `unrolled` is that of the innermost Python loop."""

    def __init__(self, slips: dict[int, str]) -> None:
        self.slips = slips  # by line
        self.variables: dict[str, int] = {}  # by name, the depth that each variable was made at
        self.numbers: dict[str, tuple[int, ast.stmt]] = {}  # the depth and statement that last set each Python number

    def warn(self, node: ast.stmt, message: str) -> None:
        self.slips.setdefault(node.lineno, message)

    def forget(self, target: ast.AST | None) -> None:
        if target is None:
            return
        for node in ast.walk(target):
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
                _Scope(self.slips).block(node.body, 0, 0)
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
            if kind not in RUN_TIME:
                continue
            depth += 1
            for test in getattr(call, "args", ()):
                match test:
                    case ast.Compare(ast.Name(name), [ast.Is() | ast.IsNot()]) if name in self.variables:
                        self.warn(node, "Python's `is` cannot test the running code; use == or !=, and 0 for NULL")
        self.block(node.body, depth, unrolled)
        # A later block may use this one's names for something else.
        self.variables = {name: made for name, made in self.variables.items() if name in outer}
        if kind in BRANCHES and (found := EXITS.get(type(last := node.body[-1]))):
            self.warn(last, f"Python's {found[0]} acts as the script runs, whatever B.{kind} finds; use {found[1]}")

    def unpacking(self, node: ast.With, call: ast.expr, names: list[str]) -> None:
        match call:
            case ast.Call(args=[_, ast.Call(ast.Name("sig") | ast.Attribute(attr="sig"), _, keywords), *_]):
                params = [keyword.arg or "" for keyword in keywords]
                if names != params and sorted(names) == sorted(params):
                    self.warn(node, f"parameters unpack in the signature's order; write `as ({', '.join(params)})`")

    def assignment(self, node: ast.Assign, depth: int, unrolled: int) -> None:
        target, value, name = node.targets[0], node.value, _name(node.targets[0])
        # A macro may pass a name along as it unrolls a loop, or give it to a new variable.
        is_plain = isinstance(value, ast.Constant | ast.UnaryOp | ast.Name | ast.Attribute | ast.Subscript)
        if is_plain and self.variables.get(name, depth) < depth and unrolled < depth:
            fix = f"use B.mv({name}, {ast.unparse(value)}), or another name"
            self.warn(node, f"Python's = records nothing, and the variable {name} keeps its value; {fix}")
        self.forget(target)
        if name and isinstance(value, ast.Constant):
            self.numbers[name] = depth, node
        for left, right in zip(getattr(target, "elts", [target]), getattr(value, "elts", [value]), strict=False):
            if _name(left) and _method(right) == "var":
                self.variables[_name(left)] = depth

    def expression(self, node: ast.Expr, depth: int) -> None:
        match node.value:
            case ast.Attribute(ast.Name("B") | ast.Attribute(ast.Name("B"), "op"), method) if method.islower():
                self.warn(node, f"this records nothing, since it is not called; write {ast.unparse(node)}()")
            case ast.BinOp(ast.Name(name)) | ast.Compare(ast.Name(name)) if name in self.variables:
                self.warn(node, "this records nothing; to change a variable use B.mv, B.add and their like")
            case ast.Call(args=[ast.Name(name)]) if name in self.numbers and _method(node.value) == "ret":
                changed_at, change = self.numbers[name]
                if changed_at > depth:
                    fix = f"make it with {name} = B.var(T, value), and change it with B.mv or B.add"
                    self.warn(change, f"{name} is a Python number, so this changes it once, as the script runs; {fix}")
