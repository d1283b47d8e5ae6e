"""Each subcommand is a short function, which imports what it alone needs."""

from __future__ import annotations

import argparse
import os
import re
from contextlib import suppress
from typing import TYPE_CHECKING

from ..errors import Error
from ..plugins import offers
from ..script import Build, NotCovered, Script

if TYPE_CHECKING:
    from ..objects import Object

Options = argparse.Namespace


def build(options: Options) -> None:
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


def link(options: Options) -> None:
    from ..linker.link import link_with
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


def run(options: Options) -> None:
    from .arguments import call_with_words

    objects = [_finish(build, options) for build in _builds(options)]
    objects = [obj for obj in objects if options.function in obj._contents.lines] or objects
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


def list_(options: Options) -> None:
    objects = [_finish(build, options) for build in _builds(options)]
    objects = [obj for obj in objects if options.function in obj._contents.lines] or objects
    print("\n".join(obj.listing(options.function) for obj in objects), end="")


def layout(options: Options) -> None:
    from ..types import Record, Type, bare
    from .layout_table import write_layouts
    from .survey import survey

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
                and kind.tag not in obj._contents.layout.tagged
            ):
                obj._contents.layout.note(kind)
        layouts[obj.target.name] = obj._contents.layout
    print(write_layouts(layouts, options.tag), end="")


def targets(options: Options) -> None:
    from ..plugins import find_target

    rows = [("target", "family", "bits", "cpu", "abi", "aliases")]
    for offer in offers():
        target = find_target(offer.name)
        rows.append((offer.name, offer.family, str(target.bits), target.cpu, target.abi, " ".join(offer.aliases)))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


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
