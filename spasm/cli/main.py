"""The way in and out of the command: it finds the subcommand, and reports what went wrong."""

from __future__ import annotations

import errno
import gc
import io
import os
import re
import sys
from collections.abc import Sequence

from ..base.collector import PATIENCE
from ..base.errors import Error, suggest
from ..plugins import offers
from ..script.run import is_internal
from .options import parse, parsers

SHIELD = "\0"  # a prefix that hides a word from argparse; no word of a command line can hold a NUL


def _shielded(words: Sequence[str]) -> list[str]:
    """Keep argparse from taking an argument of `spasm run` for an option: -0x10, -inf, or any word after --."""
    end = words.index("--") if "--" in words else len(words)
    before = [SHIELD + word if re.match(r"-(?![-tD]|h$)", word) else word for word in words[:end]]
    return [*before, *(SHIELD + word for word in words[end + 1 :])]


def _dispatch(words: Sequence[str]) -> None:
    top, commands = parsers()
    if words and words[0] == "run":
        options = parse(commands["run"], words[1:], _shielded)
        options.file, options.function = options.file.lstrip(SHIELD), options.function.lstrip(SHIELD)
        options.args = [word.lstrip(SHIELD) for word in options.args]
        options.action(options)
    elif words and words[0] in commands:
        options = parse(commands[words[0]], words[1:], list)
        options.action(options)
    elif words and not words[0].startswith("-"):
        script = f"; to build it, write `spasm build {words[0]}`" if words[0].endswith(".py") else ""
        hint = script or suggest(words[0], commands) or f"; the commands are {', '.join(commands)}"
        top.error(f"there is no command {words[0]!r}{hint}")
    elif top.parse_args(words).version:
        from importlib.metadata import version

        print("spasm", version("spasm-assembler"))
    else:
        top.error(f"give a command: {', '.join(commands)}")


def _python_error(error: Exception) -> str:
    """The traceback of a script's own exception. One that no script had a part in is SPASM's bug, and stays whole."""
    from traceback import TracebackException

    report = TracebackException.from_exception(error)
    backends = {offer.factory.partition(":")[0].partition(".")[0] for offer in offers()}
    folders = tuple(folder + os.sep for name in backends for folder in getattr(sys.modules.get(name), "__path__", ()))
    in_script = any(frame.name == "<module>" and not is_internal(frame.filename) for frame in report.stack)
    if not in_script and not isinstance(error, SyntaxError):
        return "".join(report.format()) + "spasm: this is a bug in SPASM, not in your script\n"
    pending = [report]
    while pending:
        part = pending.pop()
        part.stack[:] = [f for f in part.stack if not is_internal(f.filename) and not f.filename.startswith(folders)]
        pending += filter(None, [part.__cause__, part.__context__, *(getattr(part, "exceptions", None) or ())])
    return "".join(report.format()) + _note(error, (report.stack[-1].line or "") if report.stack else "")


def _note(error: Exception, line: str) -> str:
    from ..lang.advice import for_exception
    from ..script.builder import Builder

    note = for_exception(error, line, dir(sys.modules["spasm"]), dir(Builder))
    return f"spasm: note: {note}" if note else ""


def _is_closed_pipe(error: Exception) -> bool:
    """Windows calls it an invalid argument, which it would say of a script's own mistakes too."""
    from traceback import walk_tb

    if sys.platform == "win32" and isinstance(error, OSError) and error.errno == errno.EINVAL:
        return all(is_internal(frame.f_code.co_filename) for frame, _ in walk_tb(error.__traceback__))
    return isinstance(error, BrokenPipeError)


def _complain(text: str) -> None:
    from .terminal import complain

    complain(text)


def main(words: Sequence[str] | None = None) -> int:
    if words is None:  # the process is ours
        gc.set_threshold(PATIENCE)
        gc.freeze()  # before the script runs, since what that makes must still be finalised
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _dispatch(sys.argv[1:] if words is None else words)
        sys.stdout.flush()
    except Error as error:
        _complain(str(error) if error.where else f"spasm: error: {error}")
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        if _is_closed_pipe(error):  # as in `spasm list big.py | head`; Python would flush again as it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        else:
            _complain(_python_error(error))
    else:
        return 0
    return 1
