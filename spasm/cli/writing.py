"""The subcommands that write files. Each imports what it alone needs."""

from __future__ import annotations

import os
import re
from contextlib import suppress

from ..base.errors import Error
from ..script.object import Object
from .builds import CommandLine, finish, for_all, run_script, run_scripts


def build(options: CommandLine) -> None:
    from .outputs import STDOUT, is_stream, write_outputs

    def named(path: str, target: str) -> str:
        if for_all(options) and "{target}" not in path and os.path.basename(path) and not os.path.isdir(path):
            stem, suffix = os.path.splitext(path)
            return path if path in (os.devnull, STDOUT) else f"{stem}.{target}{suffix}"
        return path.replace("{target}", target)

    default = os.path.splitext(os.path.basename(options.file))[0] + (".s" if options.assembly else ".o")
    paths = [default if options.output is None else options.output]
    if options.header is not None:
        paths.append(options.header)
    builds, outputs = run_scripts(options), []
    inputs = [file for build in builds for file in build.loader.files]  # one command makes all, so each needs all
    for build in builds:
        obj = finish(build, options)
        outputs.append((named(paths[0], obj.target.name), obj.assembly().encode() if options.assembly else obj.elf()))
        if options.header is not None:
            outputs.append((named(options.header, obj.target.name), obj.header().encode()))
        if options.dependencies:
            from .dependencies import write_dependencies

            if not (files := [path for path in paths if not is_stream(path) and os.path.dirname(path) != "/dev"]):
                raise Error(f"-MD names its file after the output, but {paths[0]} is no file; give -o a file's name")
            rules = write_dependencies([named(file, obj.target.name) for file in files], inputs, options.file)
            outputs.append((named(os.path.splitext(files[0])[0] + ".d", obj.target.name), rules))
    write_outputs(outputs, inputs)


def link(options: CommandLine) -> None:
    from ..linker.link import link_with
    from .outputs import write_outputs

    if for_all(options):
        raise Error("a link is for one target; name it, or leave -t out")
    read = list(options.inputs)

    def build(path: str, name: str | None, cpu: str | None, abi: str | None) -> Object:
        done = run_script(options, path, name, options.cpu or cpu, options.abi or abi)
        read.extend(done.loader.files)
        return finish(done, options)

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
