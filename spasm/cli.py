"""The `spasm` command. Each subcommand is a short function, which imports what it alone needs."""

from __future__ import annotations

import argparse
import gc
import io
import os
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from .collector import PATIENCE
from .errors import Error
from .plugins import offers
from .script import Build, NotCovered, Script, is_internal

if TYPE_CHECKING:
    from .objfile.model import Object

Options = argparse.Namespace


def _run_script(options: Options, script: Script, name: str | None, cpu: str | None, abi: str | None) -> Build:
    return Build(script, name, cpu, abi, dict(map(_define, options.defines))).run()


def _builds(options: Options, script: Script | None = None) -> list[Build]:
    """The file, or else this script, run for each target that was asked for."""

    def run(name: str | None) -> Build:
        return _run_script(options, script or options.file, name, options.cpu, options.abi)

    if not _for_all(options):
        return [run(options.target)]
    builds, refusals = [], []
    for offer in offers():
        try:
            builds.append(run(offer.name))
        except NotCovered as refusal:
            refusals.append(refusal)
    if not builds:
        raise refusals[0] if refusals else Error("no backend is installed")
    return builds


def _finish(build: Build, options: Options) -> Object:
    obj = build.finish(options.debug, options.frame_pointers, options.landing_pads)
    build.discard()
    return obj


def _for_all(options: Options) -> bool:
    return str(options.target).lower() == "all"


def _define(word: str) -> tuple[str, int | str]:
    name, equals, value = word.partition("=")
    if not name:
        raise Error(f"-D {word} has no name; write -D NAME=VALUE")
    try:
        return name, int(value, 0) if equals else 1
    except ValueError:
        return name, value


def _build(options: Options) -> None:
    from .outputs import write_outputs

    def named(path: str, target: str) -> str:
        if _for_all(options) and "{target}" not in path and os.path.basename(path) and not os.path.isdir(path):
            stem, suffix = os.path.splitext(path)
            return path if path == os.devnull else f"{stem}.{target}{suffix}"
        return path.replace("{target}", target)

    default = os.path.splitext(os.path.basename(options.file))[0] + (".s" if options.assembly else ".o")
    builds, outputs = _builds(options), []
    for build in builds:
        obj = _finish(build, options)
        contents = obj.assembly().encode() if options.assembly else obj.elf()
        outputs.append((named(default if options.output is None else options.output, obj.target.name), contents))
        if options.header is not None:
            outputs.append((named(options.header, obj.target.name), obj.header().encode()))
    write_outputs(outputs, [file for build in builds for file in build.loader.files])


def _link(options: Options) -> None:
    from .objfile.link import link_with
    from .outputs import write_outputs

    if _for_all(options):
        raise Error("a link is for one target; name it, or leave -t out")
    read = list(options.inputs)

    def build(path: str, name: str | None, cpu: str | None, abi: str | None) -> Object:
        done = _run_script(options, path, name, options.cpu or cpu, options.abi or abi)
        read.extend(done.loader.files)
        return _finish(done, options)

    sections = dict(map(_placement, options.sections))
    if len(sections) < len(options.sections):
        raise Error("--section places one section twice; drop one")
    base = None if options.base is None else _address(options.base)
    image = link_with(build, options.inputs, options.entry, base, sections, options.target)
    outputs = [(options.output, image.binary() if options.binary else image.elf())]
    if options.map is not None:
        outputs.append((options.map, image.map().encode(errors="backslashreplace")))
    write_outputs(outputs, read)
    if not options.binary and os.path.isfile(options.output):
        mode = os.stat(options.output).st_mode
        with suppress(OSError):  # a file system without permissions
            os.chmod(options.output, mode | (mode & 0o444) >> 2)  # whoever may read it may run it


def _address(word: str) -> int:
    try:
        return int(word, 0)
    except ValueError:
        raise Error(f"{word!r} is no address; write a number, as 0x20000000") from None


def _placement(word: str) -> tuple[str, int | tuple[int, int | str]]:
    if not (found := re.fullmatch(r"([^=]+)=([^,]+)(?:,(.+))?", word)):
        raise Error(f"--section takes NAME=ADDRESS or NAME=ADDRESS,LOAD, not {word!r}")
    name, address, load = found.groups()
    if load is None:
        return name, _address(address)
    return name, (_address(address), _address(load) if load[0].isdigit() else load)


def _run(options: Options) -> None:
    from .arguments import call_with_words

    objects = [_finish(build, options) for build in _builds(options)]
    objects = [obj for obj in objects if options.function in obj.lines] or objects
    width = max(len(obj.target.name) for obj in objects) + 2
    for obj in objects:
        label = f"{obj.target.name}:".ljust(width) if _for_all(options) else ""
        try:
            for line in call_with_words(obj, options.function, options.args, options.trace):
                print(label + line)
        except Error as error:
            if label:
                error.message = f"on {obj.target.name}: {error.message}"
            raise


def _list(options: Options) -> None:
    objects = [_finish(build, options) for build in _builds(options)]
    objects = [obj for obj in objects if options.function in obj.lines] or objects
    print("\n".join(obj.listing(options.function) for obj in objects), end="")


def _layout(options: Options) -> None:
    from .c.survey import survey
    from .lang.types import Record, Type, bare
    from .objfile.layout_table import write_layouts

    if options.tag:
        options.tag = re.sub(r"^(struct|union) +", "", options.tag)
    flags = [*(f"-I{folder}" for folder in options.folders), *(f"-D{word}" for word in options.defines)]
    script, only_target = survey(options.file, flags, options.tag)
    if only_target and (options.target is None or _for_all(options)):
        options.target = only_target
    try:
        builds = _builds(options, script)
    except Error as error:
        if script:  # no line of the user's is to blame
            error.where = None
        raise
    layouts = {}
    for build in builds:
        obj = build.require().finish()  # a file of types alone needs no require
        for value in build.globals.values():  # those that no function uses, too
            if (
                isinstance(value, Type)
                and isinstance(kind := bare(value), Record)
                and kind.tag not in obj.layout.tagged
            ):
                obj.layout.note(kind)
        layouts[obj.target.name] = obj.layout
    print(write_layouts(layouts, options.tag), end="")


def _targets(options: Options) -> None:
    from .plugins import find_target

    rows = [("target", "family", "bits", "cpu", "abi", "aliases")]
    for offer in offers():
        target = find_target(offer.name)
        rows.append((offer.name, offer.family, str(target.bits), target.cpu, target.abi, " ".join(offer.aliases)))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _parsers() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    top = argparse.ArgumentParser(prog="spasm", description="A structured portable assembler.", allow_abbrev=False)
    top.add_argument("--version", action="store_true", help="show the version and exit")
    commands = top.add_subparsers(title="commands", metavar="COMMAND")

    def command(action: Callable[[Options], None], summary: str, script: bool = True) -> Callable[..., Any]:
        parser = commands.add_parser(action.__name__[1:], help=summary, description=summary, allow_abbrev=False)
        parser.set_defaults(action=action, debug=False)
        add = parser.add_argument
        if action is _link:
            add("inputs", metavar="INPUT", nargs="+", help="an object, an archive, or a script (.py) to build")
        elif script:
            add("file", metavar="FILE", help="the script")
        if script:
            add("-t", "--target", help="a target, or all; by default what the script requires, or this machine")
            add("--cpu", help="as gcc's -march")
            add("--abi", help="as gcc's -mabi")
            add("-D", dest="defines", action="append", default=[], metavar="NAME=VALUE", help="set B.defines[NAME]")
        if script and action is not _layout:
            add("--frame-pointers", action="store_true", help="keep a chain of frame records, for backtraces")
            add("--landing-pads", action="store_true", help="mark where indirect jumps and calls may land")
        return add

    add = command(_build, "write an ELF object, and a header for C")
    add("-o", dest="output", metavar="OUT", help="the object, FILE.o by default; {target} becomes the target's name")
    add("-S", dest="assembly", action="store_true", help="write text for GNU as or clang, FILE.s by default")
    add("-g", dest="debug", action="store_true", help="add the script's lines, for a debugger")
    add("--header", metavar="H", help="also write a header")
    add = command(_link, "link scripts, objects and archives into an executable or a flat image")
    add("-o", dest="output", metavar="OUT", required=True, help="the file to write")
    add("-g", dest="debug", action="store_true", help="add the scripts' lines, for a debugger")
    add("--entry", metavar="SYMBOL", default="_start", help="where it starts, and what comes first; _start by default")
    add("--base", metavar="ADDRESS", help="of the first section; without it the output is a Linux executable")
    add("--binary", action="store_true", help="write a flat image of memory, not ELF")
    placing = "place a section and those after it; LOAD is where it is stored: an address, or the section to follow"
    add("--section", dest="sections", action="append", default=[], metavar="NAME=ADDRESS[,LOAD]", help=placing)
    add("--map", metavar="FILE", help="also write where each section and symbol went")
    add = command(_run, "call a function in the emulator")
    add("--trace", action="store_true", help="show each line as it runs, with its instructions and what they change")
    add("function", metavar="FUNCTION")
    add("args", metavar="ARG", nargs="*", default=[], help="a Python literal, or a word of text")
    add = command(_list, "show the source beside its instructions and bytes")
    add("function", metavar="FUNCTION", nargs="?", help="only this one")
    add = command(_layout, "show the offsets, holes and sizes of the structs in a script, a C header or an object")
    add("-I", dest="folders", action="append", default=[], metavar="FOLDER", help="look here for headers")
    add("tag", metavar="TAG", nargs="?", help="only this one")
    command(_targets, "show the installed targets", script=False)
    return top, dict(commands.choices)


def _dispatch(words: Sequence[str]) -> None:
    top, commands = _parsers()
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
