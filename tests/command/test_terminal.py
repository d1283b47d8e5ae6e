"""What the command shows on a terminal, through a real pty, beside what it writes to a pipe."""

import fcntl
import os
import pty
import re
import struct
import sys
import termios
from contextlib import suppress
from pathlib import Path

import pytest

from spasm.cli.main import main

SCRIPT = f"""\
from spasm import *
B = require()
Pair = struct("pair", [("名前", u8), ("e\u0301", u8), ("plain", u32)])
with B.fn("f", sig(u32, x=u32, p=ptr(Pair))) as (x, p):
    with B.blk():
        B.add(x, p.plain)  # \x1b[2J {"長い" * 60} the end
        B.jif(x < 300, "this")
    B.ret(x)
with B.fn("g", sig(void)):
    B.call(B.extern("輪", sig(void)))
B.defines.get("FAIL") and B.mv(x, 1)  # \x1b[2J
"""
COMMANDS = ["list s.py -t x86_64", "layout s.py -t all", "run s.py f 299 {'plain':1} --trace", "list s.py -DFAIL"]
COLOUR = re.compile(r"\x1b\[[\d;]+m")


@pytest.fixture
def shown(tmp_path, monkeypatch, capsys):
    """The output of a command on a terminal of this width, or with none in a pipe."""
    monkeypatch.chdir(tmp_path)
    Path("s.py").write_text(SCRIPT, encoding="utf-8")
    monkeypatch.setenv("TERM", "xterm")
    for name in ("NO_COLOR", "COLUMNS"):
        monkeypatch.delenv(name, raising=False)

    def shown(command, width=None):
        if width is None:
            main(command.split())
            return "".join(capsys.readouterr())
        ours, theirs = pty.openpty()
        fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("HHHH", 24, width, 0, 0))
        with open(theirs, "w", encoding="utf-8") as stream, monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", stream)
            patch.setattr(sys, "stderr", stream)
            main(command.split())
        data = b""
        with suppress(OSError):  # as a pty says that it has no more
            while part := os.read(ours, 4096):
                data += part
        os.close(ours)
        return data.decode().replace("\r\n", "\n")

    return shown


def cells(line):
    return len(line) + sum("\u3040" <= c <= "\u9fff" for c in line) - line.count("\u0301")


@pytest.mark.parametrize("command", COMMANDS)
def test_colour_is_for_a_terminal_that_wants_it(shown, monkeypatch, command):
    coloured = shown(command, 400)
    plain = COLOUR.sub("", coloured)
    assert plain != coloured and "\x1b" not in plain
    assert plain.replace("  0x12c\n", "\n") == shown(command).replace("  0x12c\n", "\n")
    for name, value in [("NO_COLOR", "1"), ("TERM", "dumb")]:
        with monkeypatch.context() as patch:
            patch.setenv(name, value)
            assert shown(command, 400) == plain


@pytest.mark.parametrize("width", [80, 120])
@pytest.mark.parametrize("command", COMMANDS[:3])
def test_it_fits_the_terminal(shown, command, width):
    lines = COLOUR.sub("", shown(command, width)).splitlines()
    assert max(map(cells, lines)) <= width
    assert "layout" in command or any("B.add(x, p.plain)" in line and line.endswith("...") for line in lines)


def test_a_pipe_gets_all_the_source(shown, monkeypatch):
    monkeypatch.setenv("COLUMNS", "40")
    assert f"\\x1b[2J {'長い' * 60} the end\n" in shown(COMMANDS[0])


def test_wide_characters_line_up(shown):
    rows = shown("list s.py g -t x86_64").splitlines()[1:]
    assert any("輪" in row for row in rows) and len({cells(row.partition("|")[0]) for row in rows}) == 1
    assert len(set(map(cells, shown(COMMANDS[1]).splitlines()))) == 1


def test_a_terminal_also_gets_the_result_in_hex(shown):
    assert COLOUR.sub("", shown("run s.py f 300 {}", 80)).startswith("300  0x12c\n")
    assert shown("run s.py f 300 {}").startswith("300\n")
