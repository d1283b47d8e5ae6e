"""The subcommands that print. Each imports what it alone needs."""

from __future__ import annotations

import re
import sys

from ..base.errors import Error
from .builds import CommandLine, all_targets, finish, for_all, run_scripts


def run(options: CommandLine) -> None:
    from . import terminal
    from .arguments import call_with_words

    objects = [finish(build, options) for build in run_scripts(options)]
    objects = [obj for obj in objects if options.function in obj._contents.lines] or objects
    width = max(len(obj.target.name) for obj in objects) + 2
    for obj in objects:
        label = f"{obj.target.name}:".ljust(width) if for_all(options) else ""
        room = terminal.width()
        try:
            rows = call_with_words(obj, options.function, options.args, options.trace, room and room - len(label))
            terminal.show([("title", label), *row] for row in rows)
        except Error as error:
            if label:
                error.message = f"on {obj.target.name}: {error.message}"
            raise


def list_(options: CommandLine) -> None:
    from ..objfile.listing import listing_rows
    from . import terminal

    objects = [finish(build, options) for build in run_scripts(options)]
    objects = [obj for obj in objects if options.function in obj._contents.lines] or objects
    terminal.show(listing_rows([obj._contents for obj in objects], options.function, terminal.width()))
    if not any(obj._contents.lines for obj in objects):
        print("spasm: the script records no function; a `def` records nothing until it is called", file=sys.stderr)


def layout(options: CommandLine) -> None:
    from ..base.types import Record, Type, bare
    from . import terminal
    from .layout_table import layout_rows
    from .survey import survey

    if options.tag:
        options.tag = re.sub(r"^(struct|union) +", "", options.tag)
    flags = [*(f"-I{folder}" for folder in options.folders), *(f"-D{word}" for word in options.defines)]
    script, only_target = survey(options.file, flags, options.tag)
    if only_target and (options.target is None or for_all(options)):
        options.target = only_target
    try:
        builds = run_scripts(options, script)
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
    terminal.show(layout_rows(layouts, options.tag))


def targets(options: CommandLine) -> None:
    from ..plugins import find_target

    rows = [("target", "family", "bits", "cpu", "abi", "aliases")]
    for offer in all_targets():
        target = find_target(offer.name)
        rows.append((offer.name, offer.family, str(target.bits), target.cpu, target.abi, " ".join(offer.aliases)))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
