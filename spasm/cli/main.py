"""The way in and out of the command: it finds the subcommand, and reports what went wrong."""

from __future__ import annotations

import gc
import io
import os
import re
import sys
from collections.abc import Sequence

from ..collector import PATIENCE
from ..errors import Error
from ..plugins import offers
from ..script import is_internal
from .options import parsers


def _dispatch(words: Sequence[str]) -> None:
    top, commands = parsers()
    if words and words[0] in commands:
        # argparse takes -0x10 for an option, unless it starts with a space.
        rest = [f" {word}" if words[0] == "run" and re.match(r"-[\d.]", word) else word for word in words[1:]]
        options = commands[words[0]].parse_intermixed_args(rest)
        if words[0] == "run":
            options.args = [word if word in words else word[1:] for word in options.args]
        options.action(options)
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
    return "".join(report.format())


def main(words: Sequence[str] | None = None) -> int:
    if words is None:  # the process is ours
        gc.set_threshold(PATIENCE)
        gc.freeze()  # the modules so far. Not what the script makes, which must still be finalised
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _dispatch(sys.argv[1:] if words is None else words)
        sys.stdout.flush()
    except Error as error:
        print(error if error.where else f"spasm: error: {error}", file=sys.stderr)
    except BrokenPipeError:  # as in `spasm list big.py | head`; Python would flush again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        sys.stderr.write(_python_error(error))
    else:
        return 0
    return 1
