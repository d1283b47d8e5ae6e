"""From the options that all subcommands share to finished objects."""

from __future__ import annotations

import argparse
import sys

from ..base.errors import Error
from ..plugins import Offer, usable_offers
from ..script.object import Object
from ..script.run import Build, NotCovered, Script
from ..target.options import Options
from .proofread import proofread

CommandLine = argparse.Namespace


def run_scripts(options: CommandLine, script: Script | None = None) -> list[Build]:
    """The file, or else this script, run for each target that was asked for."""

    def run(name: str | None) -> Build:
        return run_script(options, script or options.file, name, options.cpu, options.abi)

    if not for_all(options):
        return [run(options.target)]
    builds, refusals = [], []
    for offer in all_targets():
        try:
            builds.append(run(offer.name))
        except NotCovered as refusal:
            refusals.append(refusal)
    if not builds:
        raise refusals[0] if refusals else Error("no backend is installed")
    return builds


def all_targets() -> list[Offer]:
    """Those that work. A broken backend gets a warning."""
    usable, problems = usable_offers()
    for problem in problems:
        print(f"spasm: warning: {problem}", file=sys.stderr)
    return usable


def run_script(options: CommandLine, script: Script, name: str | None, cpu: str | None, abi: str | None) -> Build:
    build = Build(script, name, cpu, abi, dict(map(_define, options.defines)), options.cflags).run()
    read = vars(options).setdefault("proofread", set())  # so that each file is warned of once, whatever the targets
    for path in build.loader.files:
        if path.endswith(".py") and path not in read:
            read.add(path)
            for warning in proofread(script if path == build.loader.files[0] and isinstance(script, str) else path):
                from .terminal import complain

                complain(warning)
    return build


def finish(build: Build, options: CommandLine) -> Object:
    return build.finish(Options(options.debug, options.frame_pointers, options.landing_pads))


def for_all(options: CommandLine) -> bool:
    return str(options.target).lower() == "all"


def _define(word: str) -> tuple[str, int | str]:
    name, equals, value = word.partition("=")
    if not name:
        raise Error(f"-D {word} has no name; write -D NAME=VALUE")
    try:
        return name, int(value, 0) if equals else 1
    except ValueError:
        return name, value
