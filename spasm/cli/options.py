"""The subcommands and their flags."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable, Sequence
from typing import Any

from ..target.options import CFlags
from . import showing, writing
from .builds import CommandLine


def parsers() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    top = argparse.ArgumentParser(prog="spasm", description="A structured portable assembler.", allow_abbrev=False)
    top.add_argument("--version", action="store_true", help="show the version and exit")
    subparsers = top.add_subparsers(title="commands", metavar="COMMAND")

    def command(action: Callable[[CommandLine], None], summary: str, script: bool = True) -> Callable[..., Any]:
        parser = subparsers.add_parser(
            action.__name__.rstrip("_"), help=summary, description=summary, allow_abbrev=False
        )
        parser.set_defaults(action=action, debug=False)
        add = parser.add_argument
        if action is writing.link:
            add("inputs", metavar="INPUT", nargs="+", help="an object, an archive, or a script (.py) to build")
        elif script:
            add("file", metavar="FILE", help="the script")
        if script:
            add("-t", "--target", help="a target, or all; by default what the script requires, or this machine")
            add("--cpu", help="as gcc's -march")
            add("--abi", help="as gcc's -mabi, or its -mfloat-abi")
            add("-D", dest="defines", action="append", default=[], metavar="NAME=VALUE", help="set B.defines[NAME]")
            add("--cflags", nargs="*", metavar="WORD", help="the C compiler's flags; it takes the rest of the line")
        if script and action is not showing.layout:
            add("--frame-pointers", action="store_true", help="keep a chain of frame records, for backtraces")
            add("--landing-pads", action="store_true", help="mark where indirect jumps and calls may land")
        return add

    add = command(writing.build, "write an ELF object, and a header for C")
    add("-o", dest="output", metavar="OUT", help="the object, FILE.o by default; {target} becomes the target's name")
    add("-S", dest="assembly", action="store_true", help="write text for GNU as or clang, FILE.s by default")
    add("-g", dest="debug", action="store_true", help="add the script's lines, for a debugger")
    add("--header", metavar="H", help="also write a header")
    add("-MD", dest="dependencies", action="store_true", help="also write what was read, for make: OUT with suffix .d")
    add = command(writing.link, "link scripts, objects and archives into an executable or a flat image")
    add("-o", dest="output", metavar="OUT", required=True, help="the file to write")
    add("-g", dest="debug", action="store_true", help="add the scripts' lines, for a debugger")
    add("--entry", metavar="SYMBOL", default="_start", help="where it starts, and what comes first; _start by default")
    add("--base", metavar="ADDRESS", help="of the first section; without it the output is a Linux executable")
    add("--binary", action="store_true", help="write a flat image of memory, not ELF")
    placing = "place a section and those after it; LOAD is where it is stored: an address, or the section to follow"
    add("--section", dest="sections", action="append", default=[], metavar="NAME=ADDRESS[,LOAD]", help=placing)
    add("--map", metavar="FILE", help="also write where each section and symbol went")
    add = command(showing.run, "call a function in the emulator")
    add("--trace", action="store_true", help="show each line as it runs, with its instructions and what they change")
    add("function", metavar="FUNCTION")
    add(
        "args",
        metavar="ARG",
        nargs="*",
        default=[],
        help="a number, character, text, [list] or {struct}; put -- before text that looks like an option",
    )
    add = command(showing.list_, "show the source beside its instructions and bytes")
    add("function", metavar="FUNCTION", nargs="?", help="only this one")
    add = command(
        showing.layout, "show the offsets, holes and sizes of the structs in a script, a C header or an object"
    )
    add("-I", dest="folders", action="append", default=[], metavar="FOLDER", help="look here for headers")
    add("tag", metavar="TAG", nargs="?", help="only this one")
    command(showing.targets, "show the installed targets", script=False)
    return top, dict(subparsers.choices)


def parse(
    parser: argparse.ArgumentParser, words: Sequence[str], shield: Callable[[Sequence[str]], list[str]]
) -> CommandLine:
    """All that follows --cflags is another program's. A word that holds several flags is split as a shell would."""
    ours = words[: words.index("--")] if "--" in words else words
    at = next((at for at, word in enumerate(ours) if word.partition("=")[0] == "--cflags"), None)
    if at is None or "--cflags" not in parser._option_string_actions:
        return parser.parse_intermixed_args(shield(words))
    options = parser.parse_intermixed_args(shield(words[:at]))
    rest = [*words[at].split("=", 1)[1:], *words[at + 1 :]]
    options.cflags = [flag for word in rest for flag in _flags_in(word, alone=len(rest) == 1)]
    return options


def _flags_in(word: str, alone: bool) -> Sequence[str]:
    """A quoted "$CFLAGS" is split. Among other words, a macro's value or a path keeps its spaces."""
    if re.match(r"-[DI]\S", word):
        several = re.search(r"\s-" if alone else r"\s-[fmgDIOW]\S", word)
    else:
        several = re.match(r"\s*$|\s*-.*\s|\s+-", word, re.DOTALL)
    return CFlags.split(word) if several else [word]
