"""What to write in place of a name or a habit from C, Python or another assembler. Only a mistake imports this."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable

from ..base.errors import suggest


def _table(rows: dict[str, str]) -> dict[str, str]:
    return {name: answer for names, answer in rows.items() for name in names.split()}


METHODS = _table({
    "mov move movz movzx movsx load store ldr ldrb ldrh str strb strh li lw sw ld sd set assign": "mv",
    "return return_": "ret", "end endif": "done", "block": "blk", "function func proc": "fn",
    "mod": "rem", "sar lsr asr srl sra": "shr", "lsl sll sal": "shl", "eor": "xor", "orr": "or_", "mvn": "not_",
    "sdiv udiv idiv": "div", "imul": "mul", "adc": "addc", "sbb sbc": "subb", "rev": "bswap", "cmov csel": "select",
    "lea la adr": "addr", "b j goto jump": "jmp", "bl jal": "call", "jz cbz beqz": "jfz", "cbnz bnez": "jnz",
    "elseif else_if": "elif_", "let variable": "var", "alloca": "local",
})  # fmt: skip
HABITS = _table({
    "inc": "use B.add(x, 1)",
    "dec": "use B.sub(x, 1)",
    "cmp je jne jl jle jg jge ja jae jb jbe beq bne blt ble bgt bge": "there are no flags; use B.if_(a < b), or "
    "B.jif(a < b, block)",
    "test tst": "use B.if_(B.and_(B.var(T), a, mask))",
    "push pop": "SPASM saves registers itself; for memory on the stack use B.local(T)",
    "cast": "B.var(T, x) converts a value, and B.at(T, p) reads memory as another type",
    "volatile": "leave it out: SPASM never drops, merges or reorders a load or a store",
    "NULL nullptr": "write 0",
    "B": "start the script with `import spasm` and `B = spasm.require()`",
    "spasm": "add `import spasm`",
})  # fmt: skip
TYPES = {
    **{f"{sign}int{bits}{end}": f"{sign or 'i'}{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
       for end in ("", "_t")},
    **_table({"size_t uintptr_t": "usize", "ssize_t intptr_t ptrdiff_t long": "isize", "int": "i32", "short": "i16",
              "unsigned uint": "u32", "byte uchar": "u8", "float": "f32", "double": "f64", "bool": "bool_",
              "pointer": "ptr"}),
}  # fmt: skip
# Python's own complaints, as they read from 3.10 on.
COMPLAINTS = {
    r"'(break|continue)' (outside|not properly in) loop": "in a loop of B's, use B.break_() or B.continue_()",
    r"'return' outside function": "in a B.fn, use B.ret(...)",
    r"^unexpected indent": "if the line before opens a block, write it as `with B.if_(...):`",
    r"'method' object does not support the context manager|^__enter__$": "a block opens with a call, as "
    "`with B.loop():` or `with B.if_(a < b):`",
    r"'Condition' object does not support the context manager": "write `with B.if_(...):`",
    r"'(Primitive|Pointer)' object is not callable": "to convert a value, use B.var(T, x)",
    r"'Record' object is not callable": "a struct is a type; make one with B.local(T) or B.data(name, T, {...})",
    r"'Record' object has no attribute": 'fields belong to memory, as p.field; see also B.offsetof(T, "field")',
    r"'(Primitive|Record|Pointer)' (object is not subscriptable|and 'int')": "an array's type is array(T, n)",
    r"^sig\(\) ": "a signature is the result and then named parameters, as sig(u32, x=u32) or sig(void)",
    r"^(struct|union)\(\) ": 'write the tag and then named fields, as struct("point", x=i32, y=i32)',
    r"^enum\(\) ": 'write the tag and then named values, as enum("color", RED=0, GREEN=1)',
    r"'TargetInfo' object has no attribute": "a target has a .name, a .family and .bits",
}


def for_method(name: str, methods: Iterable[str], registers: Collection[str]) -> str:
    """The end of a message about a name that `B` lacks."""
    if name.upper() in registers:
        return f"; did you mean {name.upper()!r}?"
    if name.isupper() and name.lower() not in (*methods, *METHODS):
        return suggest(name, registers)
    word = name.lower()
    if same := METHODS.get(word) or next((each for each in methods if each.rstrip("_") == word), None):
        return f"; did you mean {same!r}?"
    if word in HABITS:
        return f"; {HABITS[word]}"
    return f"{suggest(name, methods) or ';'} B.op.{name}(...) would be the CPU's own instruction"


def for_exception(error: Exception, line: str, exports: Collection[str], methods: Collection[str]) -> str | None:
    """A note on an exception that Python raised at this line of a script."""
    text = error.msg if isinstance(error, SyntaxError) else str(error)
    if isinstance(error, ValueError) and "values to unpack" in text and ".fn(" in line:
        return "after `as`, give one name for each parameter of the signature, as (x,) or (x, y)"
    if isinstance(error, KeyError) and ".defines[" in line:
        return "set it with -D NAME=VALUE, or give it a default with B.defines.get(name, default)"
    unknown = re.match(
        r"name '(\w+)' is not defined|cannot import name '(\w+)' from 'spasm'|spasm has no '(\w+)'", text
    )
    if not unknown:
        return next((note for pattern, note in COMPLAINTS.items() if re.search(pattern, text)), None)
    name = "".join(unknown.groups(""))
    if name in exports:
        return f"add `from spasm import {name}`"
    if name in TYPES:
        return f"SPASM calls it {TYPES[name]}"
    is_called = re.search(rf"\b{name}\(", line)
    if (is_called or not unknown[1]) and METHODS.get(name, name) in methods:
        return f"write B.{METHODS.get(name, name)}"
    if name in HABITS and (is_called or not unknown[1] or name in ("B", "spasm", "NULL", "nullptr")):
        return HABITS[name]
    if not unknown[1]:
        return suggest(name, exports)[2:] if unknown[2] else None
    if is_called or f".call({name}" in line:
        return f'if it is a function of the running code, write B.call("{name}", ...)'
    if re.search(rf"ptr\((const\()?{name}\)", line):
        return 'a struct that is not defined yet is named by its tag, as ptr("node")'
    return "a variable comes from B.var(T), and a parameter from `with B.fn(...) as (x,):`" if "B." in line else None
