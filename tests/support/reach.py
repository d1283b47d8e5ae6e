"""Finds the statements that write an instruction and never run. Marking them costs far less than tracing would."""

import ast
import gc
import re
from contextlib import contextmanager
from importlib import import_module
from types import CodeType, FunctionType

WRITES = re.compile(r"""(?<!little)['"](?!little)|\.(emit|instruction|text)\b""")  # a byte order is no instruction


class Marker(ast.NodeTransformer):
    """Puts `MISSED.discard(its place)` before each statement of a function that has a string or emits."""

    def __init__(self, file, places):
        self.file, self.places, self.depth = file, places, 0

    def visit(self, node):
        if self.depth and isinstance(node, ast.Expr | ast.Assign | ast.AugAssign | ast.Return):
            source = ast.unparse(node)
            is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
            if not is_docstring and WRITES.search(source):
                self.places.add(place := f"{self.file}:{node.lineno}: {source}")
                return [*ast.parse(f"MISSED.discard({place!r})").body, node]
        is_function = isinstance(node, ast.FunctionDef)
        self.depth += is_function
        self.generic_visit(node)
        self.depth -= is_function
        return node


def codes_in(code):
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_in(constant)


def identity(code):
    return code.co_filename, code.co_name, code.co_firstlineno


@contextmanager
def unreached(files):
    """Gives the set of such statements in these modules' files. Each leaves it when it runs."""
    missed, marked = set(), {}
    for file in files:
        parts = file.with_suffix("").parts
        packages = sum((folder / "__init__.py").exists() for folder in file.parents)
        for value in vars(import_module(".".join(parts[-1 - packages :]))).values():
            if hasattr(value, "cache_clear"):  # what earlier tests left there would not run again
                value.cache_clear()
        tree = Marker(file.name, missed).visit(ast.parse(file.read_text()))
        marked |= {identity(code): code for code in codes_in(compile(tree, str(file), "exec"))}
    originals = {f: f.__code__ for f in gc.get_objects() if type(f) is FunctionType and identity(f.__code__) in marked}
    for function, code in originals.items():
        function.__code__, function.__globals__["MISSED"] = marked[identity(code)], missed
    try:
        yield missed
    finally:
        for function, code in originals.items():
            function.__code__ = code
            function.__globals__.pop("MISSED", None)
