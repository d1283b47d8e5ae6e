"""How `spasm run` reads its words, and shows a result."""

import shlex

import pytest

from spasm.cli.main import main

SCRIPT = """\
from spasm import *
B = require()
Color = enum("color", RED=0, GREEN=5)
Item = struct("item", letter=char, color=Color, weight=f64, name=ptr(const(char)))
for name, kind in dict(int=i32, byte=u8, real=f64, letter=char, color=Color, text=ptr(const(char))).items():
    with B.fn(name, sig(kind, x=kind)) as (x,):
        B.ret(x)
with B.fn("second", sig(f64, p=ptr(f64))) as (p,):
    B.ret(p[1])
with B.fn("spin", sig(void)), B.loop():
    B.pause()
for field, kind in Item.fields:
    with B.fn(f"item_{field}", sig(kind, item=Item)) as (item,):
        B.ret(item[field])
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.py").write_text(SCRIPT)

    def run(words):
        status = main(["run", "s.py", *shlex.split(words)])
        return status, "".join(capsys.readouterr())

    return run


@pytest.mark.parametrize(
    ("words", "output"),
    [
        ("int -0b101", "-5"),
        ("-t riscv32 int -0x10", "-16"),
        ("int -7 --target=armv7", "-7"),
        ("int -tarm -- -7", "-7"),
        ("int A", "65"),
        ("int é", "233"),
        ("byte -", "45"),
        ("byte [", "91"),
        ("byte 7", "7"),
        ("""byte '"7"'""", "55"),
        (r"""byte '"\n"'""", "10"),
        ("letter 97", "97  'a'"),
        ("color GREEN", "5  GREEN"),
        ("real 1e-3", "0.001"),
        ("real -.5 -t i386", "-0.5"),
        ("real -inf", "-inf"),
        ("real nan", "nan"),
        ("real -0x1.8p1", "-3.0"),
        ("real 0b11", "3.0"),
        ("second [nan,-inf]", "-inf"),
        ("text None", "0x0"),
        ("""item_letter '{"letter": "a", "name": null}'""", "97  'a'"),
        ("""item_color '{"color": "GREEN"}'""", "5  GREEN"),
    ],
)
def test_a_value(run, words, output):
    assert run(words) == (0, output + "\n")


@pytest.mark.parametrize(
    ("words", "text"),
    [
        *((f"text {shlex.quote(text)}", text) for text in ["123", "-5", "1e3", "1,2", "True", "", " a", '{"a": 1}']),
        *((f"text {text} -t rv64", text) for text in ["-x", "-hello", "-", "é"]),
        *((f"text -t rv64 -- {text}", text) for text in ["--trace", "-t", "--", "-h"]),
        ("""text '"None"'""", "None"),
        ("""text '["a", 98, 0]'""", "ab"),
        ("""item_name '{"name": "12"}'""", "12"),
    ],
)
def test_text(run, words, text):
    status, output = run(words)
    assert (status, output.partition("  ")[2]) == (0, f"{text.encode() + bytes(1)!r}\n")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("int 1.5", "parameter 'x' must be an int, not 1.5"),
        ("int 010", "must be an int, not '010'"),
        ("byte -1", "does not fit u8 (0 to 255)"),
        ("byte é", "must be an int"),
        ("real 1e999", "does not fit f64"),
        ("real x", "must be a float"),
        ("color GREN", "did you mean 'GREEN'"),
        ("second abc", "ptr(f64) takes a list, as '[1, 2]'"),
        ("second [1,", "parameter 'p' takes ptr(f64)"),
        ("item_name abc", "struct item takes a struct"),
        ("""item_name '{"nam": 1}'""", "did you mean 'name'"),
        ("int", "'x' is missing"),
    ],
)
def test_a_mistake_is_shown_at_the_function(run, words, message):
    status, output = run(words)
    assert status == 1 and message in output
    assert output.startswith("s.py:") and "with B.fn(" in output and "called from" not in output


def test_the_trace_of_an_endless_loop_is_cut_short(run):
    status, output = run("spin --trace")
    assert status == 1 and "B.pause()" in output and "the budget of 10000 instructions" in output


@pytest.mark.parametrize(("words", "output"), [("second [0.1,2]", "2.0"), ("item_color {'color':GREEN}", "5  GREEN")])
def test_an_argument_that_was_only_read_is_not_shown(run, words, output):
    assert run(words.replace("'", "\\'")) == (0, f"{output}\n")


def test_filling_in_fields_and_rounding_are_no_change(tmp_path, capsys):
    (path := tmp_path / "s.py").write_text(
        "from spasm import *\nB = require()\n"
        "with B.fn('f', sig(void, p=ptr(struct('s', a=f32, b=u8)), q=ptr(u8))) as (p, q):\n    B.mv(q[0], 7)\n"
    )
    assert main(["run", str(path), "f", "{'a': 0.1}", "[0]"]) == 0
    assert capsys.readouterr().out == "q = [7]\n"
