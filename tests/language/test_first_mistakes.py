"""The mistakes of someone who knows C and an assembler, but not SPASM: each message leads to the fix."""

import contextlib
import inspect
import subprocess
import sys
import textwrap

import pytest

import spasm
from spasm import sig, u32, void
from spasm.cli.main import main

HEAD = """\
import spasm
from spasm import bits, enum, ptr, sig, struct, u8, u32, void
B = spasm.require("x86_64")
Node = struct("node", next=ptr("node"), value=u32, on=bits(u32, 1))
"""


def script(body):
    """The body starts at line 6. One that opens no function of its own is put in one."""
    if ".fn(" in body:
        return f"{HEAD}\n{body}\n"
    opener = 'with B.fn("f", sig(u32, x=u32, y=u32, p=ptr(u8), n=ptr(Node))) as (x, y, p, n):'
    return f"{HEAD}{opener}\n{textwrap.indent(body, '    ')}\n    B.ret(x)\n"


@pytest.mark.parametrize(
    ("body", "fix"),
    [
        ("B.mv(x, ~x)", "B.not_"),
        ("B.mv(p[0], b'a')", 'ord("a")'),
        ("B.if_(p[0] == 'a')", "ord('a')"),
        ("B.mv(x, len(p))", "B.sizeof"),
        ("B.mv(x, x ** 2)", "B.mul"),
        ("B.mv(x, [1, 2][y])", "B.data"),
        ("B.add(0, x)", "B.var(T, value)"),
        ("B.mv(x, p[p[0]])", "load this into a variable"),
        ("with B.blk() as k: B.jmp(k.end)", 'the block and "end"'),
        ("B.cmp(x, 1)", "B.if_(a < b)"),
        ("B.ldr(x, p)", "did you mean 'mv'"),
        ("B.nop()", "B.op.nop("),
        ("B.If(x)", "did you mean 'if_'?"),
        ("B.mv(B.eax, 1)", "did you mean 'EAX'?"),
        ("for i in B.for_(x, 0, 4): pass", "opened by `with B.for_"),
        ("with B.for_(x, 0, 4) as i: B.add(y, i)", "a counter is made by B.var"),
        ("with B.switch(x), B.case(1): B.break_()", "never falls through"),
        ("with B.loop: pass", "`with B.loop():`"),
        ("B.if_(x)\n    B.ret(1)", "`with B.if_(...):`"),
        ("with B.loop(): break", "B.break_()"),
        ("return x", "B.ret("),
        ("B.ret(x, x > 1)", "[when=...]"),
        ("spasm.Builder()", "spasm.require()"),
        ("mov(x, 1)", "write B.mv"),
        ("sizeof(Node)", "write B.sizeof"),
        ("B.var(uint32_t)", "calls it u32"),
        ("B.var(i16)", "from spasm import i16"),
        ("from spasm import size_t", "calls it usize"),
        ("from spasm import volatile", "never drops"),
        ("B.if_(n != NULL)", "write 0"),
        ("B.mv(x, u32(y))", "B.var(T, x)"),
        ("B.local(u8[4])", "array(T, n)"),
        ("B.local(u32, 5)", "store that with B.mv"),
        ("f(x)", 'B.call("f", ...)'),
        ("B.defines['N']", "-D NAME=VALUE"),
        ("with B.fn('f', sig(u32, u32, u32)): pass", "sig(u32, x=u32)"),
        ("with B.fn('f', sig(void), '.init'): pass", "section='.init'"),
        ("with B.fn('f', sig(void, x=u32)) as (x, y): pass", "one name for each parameter"),
        ("with B.fn('f', sig(u32, x=u32)) as x: B.ret(x)", "as (x,)"),
        ("with B.fn('f', sig(void, x=u32)) as x: B.if_(x == 0)", "as (x,)"),
        ("with B.fn('f', sig(void, x=u32)) as x: B.if_(x)", "as (x,)"),
        ("with B.fn('f', sig(u32, n=ptr(Node))) as n: B.ret(n.value)", "as (x,)"),
        ("with B.fn('f', sig(u32, p=ptr(u32))) as p:\n    B.ret(p[0])", "as (x,)"),
        ("with B.fn('f', sig(void)) as f: f()", "B.call(f"),
    ],
)
def test_the_command_names_the_fix(body, fix, tmp_path, capsys):
    (tmp_path / "s.py").write_text(script(body))
    assert main(["list", str(tmp_path / "s.py")]) == 1
    assert any(fix in line for line in capsys.readouterr().err.splitlines() if "error: " in line or "note: " in line)


def test_bare_operands_join_as_conditions(tmp_path):
    (tmp_path / "s.py").write_text(script("B.ret(7, when=(n & n.on) & (x | y) & (y & n))"))
    m = spasm.Machine(spasm.build(tmp_path / "s.py"))
    assert [m.call("f", 0, 2, None, node) for node in (None, {"on": 0}, {"on": 1})] == [0, 0, 7]


@pytest.mark.parametrize(
    ("body", "line", "fix"),
    [
        ("with B.if_(y):\n    x = 5", 7, "B.mv(x, 5)"),
        ("with B.while_(n != 0):\n    n = n.next", 7, "B.mv(n, n.next)"),
        ("a, b = B.var(u32, 0), B.var(u32, 1)\nwith B.loop():\n    b = a", 8, "B.mv(b, a)"),
        ("found = 0\nwith B.if_(x):\n    found = 1\nB.ret(found)", 8, "found = B.var("),
        ("count = 0\nwith B.loop():\n    count += 1\nB.ret(count)", 8, "count = B.var("),
        ("with B.if_(x):\n    B.ret", 7, "B.ret()"),
        ("B.op.nop", 6, "B.op.nop()"),
        ("x + 1", 6, "B.add"),
        ("x == 1", 6, "B.mv"),
        ("with B.if_(n is None):\n    B.ret(0)", 6, "0 for NULL"),
        ("for k in range(3):\n    with B.if_(x == k):\n        break", 8, "B.break_()"),
        ("def m():\n    with B.if_(x):\n        return 1", 8, "B.ret("),
        ("with B.fn('f', sig(void, a=u32, b=u32)) as (b, a):\n    pass", 6, "as (a, b)"),
    ],
)
def test_python_that_records_nothing_gets_one_warning(body, line, fix, tmp_path, capsys):
    (path := tmp_path / "s.py").write_text(script(body))
    assert main(["list", str(path), "-t", "all"]) == 0
    warning, source = capsys.readouterr().err.splitlines()
    assert warning.startswith(f"{path}:{line}: warning: ") and fix in warning
    assert source.strip() == script(body).splitlines()[line - 1].strip()


@pytest.mark.parametrize(
    ("body", "result"),
    [
        ("x = y", 2),
        ("with B.if_(x > 0 if y is None else x < y):\n    B.ret(9)", 9),
        ("with B.if_(x):\n    x, y = y, x\n    B.ret(x)", 2),
        ("with B.if_(x):\n    for k in range(3):\n        x = y\n    B.ret(x)", 2),
        ("with B.if_(x):\n    y = B.var(u32, 3)\n    B.ret(y)", 3),
        ("with B.if_(y):\n    t = B.var(u32, 0)\nwith B.if_(x), B.if_(y):\n    t = 4\n    B.ret(t)", 4),
        ("k = 0\nwith B.if_(x):\n    k += 4\nB.add(x, k)", 5),
        ("def m():\n    with B.loop():\n        B.break_()\n        return y\nB.ret(m())", 2),
    ],
)
def test_what_a_macro_may_mean_passes(body, result, tmp_path, capsys):
    (tmp_path / "s.py").write_text(script(body))
    assert main(["list", str(tmp_path / "s.py")]) == 0 and not capsys.readouterr().err
    assert spasm.Machine(spasm.build(tmp_path / "s.py")).call("f", 1, 2, None, None) == result


def test_an_error_in_a_macro_shows_only_the_users_calls():
    @contextlib.contextmanager
    def guarded(B, x):
        [B.mv(x, 1 << 40) for _ in range(2)]
        yield

    def record(B):
        with B.fn("f", sig(void, x=u32)) as (x,), guarded(B, x):
            pass

    with pytest.raises(spasm.Error) as caught:
        spasm.build(record)
    assert [line.strip() for line in str(caught.value).splitlines()[1::2]] == [
        "[B.mv(x, 1 << 40) for _ in range(2)]",
        'with B.fn("f", sig(void, x=u32)) as (x,), guarded(B, x):',
    ]


def test_mistakes_with_a_machine():
    B = spasm.require()
    with B.fn("only", sig(void)):
        pass
    m = spasm.Machine(B.finish())
    for mistake, fix in [
        (lambda: spasm.Machine("s.py"), r"spasm.build\('s.py', target\)"),
        (lambda: m.only(), r"m.call\("),
        (lambda: m.call("f"), "there is 'only'"),
        (lambda: setattr(m.new(u32), "baud", 3), "handle.value = "),
        (lambda: m.read(m.new(u32), 4), "its .address"),
    ]:
        with pytest.raises(spasm.Error, match=fix):
            mistake()


@pytest.mark.parametrize(("word", "fix"), [("biuld", "did you mean 'build'"), ("s.py", "`spasm build s.py`")])
def test_a_wrong_command(word, fix, capsys):
    with pytest.raises(SystemExit):
        main([word])
    assert fix in capsys.readouterr().err


@pytest.mark.parametrize("kind", [spasm.Builder, spasm.Object, spasm.Machine])
def test_every_public_method_has_a_docstring(kind):
    methods = [name for name in dir(kind) if not name.startswith("_")]
    assert methods and [name for name in methods if not inspect.getdoc(getattr(kind, name))] == []


@pytest.mark.parametrize("ending", ["", "B.finish()\n"])
def test_plain_python_says_if_it_built_nothing(ending, tmp_path):
    (tmp_path / "s.py").write_text(script("pass") + ending)
    done = subprocess.run([sys.executable, "s.py"], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stderr == "" if ending else "spasm build" in done.stderr
