"""The subcommands that print. Each imports what it alone needs."""

from __future__ import annotations

import re

from ..errors import Error
from ..plugins import offers
from .builds import Options, finish, for_all, run_scripts


def run(options: Options) -> None:
    from .arguments import call_with_words

    objects = [finish(build, options) for build in run_scripts(options)]
    objects = [obj for obj in objects if options.function in obj._contents.lines] or objects
    width = max(len(obj.target.name) for obj in objects) + 2
    for obj in objects:
        label = f"{obj.target.name}:".ljust(width) if for_all(options) else ""
        try:
            for line in call_with_words(obj, options.function, options.args, options.trace):
                print(label + line)
        except Error as error:
            if label:
                error.message = f"on {obj.target.name}: {error.message}"
            raise


def list_(options: Options) -> None:
    objects = [finish(build, options) for build in run_scripts(options)]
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
