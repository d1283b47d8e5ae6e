"""A build runs a script once, for one target, and every `require` inside it gets the same builder.

The target is a name, a CPU and an ABI. What the build leaves open the script may choose, until it
records something; what one of them has chosen, the other may only repeat.
"""

from __future__ import annotations

import os
import re
import sys
import threading
import weakref
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from typing import Any

from ..base.collector import seldom_collecting
from ..base.errors import Error, mistake, placed
from ..base.source import PACKAGE, Where, here, keep_source
from ..base.types import Enum, enums_used
from ..plugins import matching
from ..target.options import CFlags, Options
from ..target.target import Target
from .builder import Builder
from .cflags import choose_target, joined
from .loader import Loader
from .object import Object

Words = str | Sequence[str] | None
Script = str | os.PathLike[str] | Callable[[Builder], object]

_current: ContextVar[Build | None] = ContextVar("build", default=None)
_one_at_a_time = threading.RLock()  # builds borrow sys.modules
# How Python's message starts when the arguments do not fit one of the builder's methods.
_BAD_CALL = re.compile(r"(?:Builder|Blocks|Functions|Native|Operations|Storage)\.(\w+)\(\)")


class NotCovered(Error):
    """The script is written for other targets."""


class Build:
    """One run of a script."""

    def __init__(
        self,
        script: Script,
        name: str | None,
        cpu: str | None,
        abi: str | None,
        defines: Mapping[str, Any] | None,
        cflags: Words = None,
    ) -> None:
        if not callable(script) and not isinstance(script, str | os.PathLike):
            raise Error(f"a build takes the path of a script or a function of the builder, not {script!r}")
        if not isinstance(defines, Mapping | None):
            raise Error(f"defines must be a dict, not {defines!r}")
        self.script = script if callable(script) else os.fspath(script)
        self.name = None if name is None else matching(name)[0].name
        self.options = {"cpu": cpu, "abi": abi}
        self.cflags = CFlags.given(cflags)
        self.defines = dict(defines or {})
        self.loader = Loader(None if callable(self.script) else self.script)
        self.builder: Builder | None = None
        self.globals: dict[str, object] = {}

    def run(self) -> Build:
        enums: dict[int, Enum] = {}
        token, enums_token = _current.set(self), enums_used.set(enums)
        try:
            with _one_at_a_time, self.loader, seldom_collecting():
                if callable(self.script):
                    if code := getattr(self.script, "__code__", None):
                        keep_source(code)
                    self.script(self.require())
                else:
                    self.globals = self.loader.run(self.script)
        except Error as error:
            placed(error, _raised_at(error))
            raise
        except TypeError as error:
            found = _BAD_CALL.match(str(error))
            if not found:
                raise
            raise Error(_usage(found[1]), _raised_at(error)) from None
        except SystemExit as stop:
            raise Error(f"the script exited: {stop.code}", _raised_at(stop)) from None
        finally:
            _current.reset(token)
            enums_used.reset(enums_token)
        for kind in enums.values():
            if self.builder and kind.tag_ not in self.builder._layout.tagged:
                self.builder._layout.note(kind)
        return self

    def finish(self, options: Options) -> Object:
        if self.builder is None:
            raise Error(f"{self.script} never asks for a builder; start it with B = spasm.require()")
        obj = self.builder._finish(options)
        obj._contents.script = "" if callable(self.script) else self.script
        return obj

    def require(
        self, name: str | None = None, cpu: str | None = None, abi: str | None = None, cflags: Words = None
    ) -> Builder:
        chosen = self._choose_name(name)
        asked = {key: value for key, value in (("cpu", cpu), ("abi", abi)) if value is not None}
        options = self.options | asked
        flags = joined(self.cflags, CFlags.given(cflags))
        target = choose_target(chosen, options["cpu"], options["abi"], flags)
        for key, value in asked.items():
            given = self.options[key]
            before = options | {key: given}
            if given is not None and _identity(choose_target(chosen, before["cpu"], before["abi"], flags)) != _identity(
                target
            ):
                raise mistake(f"the script asks for {key}={value!r}, but this build has {key}={given!r}; drop one")
        if self.builder is None:
            self.builder = Builder(target, self.defines)._take(flags)
        elif _identity(target) != _identity(self.builder._target) or flags is not self.cflags:
            if self.builder._committed and flags is not self.cflags:
                raise mistake("it is too late for more cflags; move this require to the top of the script")
            if self.builder._committed:
                raise mistake(
                    f"it is too late to choose {_identity(target)}: code is already recorded for "
                    f"{_identity(self.builder._target)}; move this require to the top of the script"
                )
            defines = self.builder.defines
            vars(self.builder).clear()  # start again in place, since the script may hold it
            Builder.__init__(self.builder, target, defines)
            self.builder._take(flags)
        self.name, self.options, self.cflags = chosen, options, flags
        return self.builder

    def _choose_name(self, name: str | None) -> str | None:
        if name is None:
            return self.name
        covered = [offer.name for offer in matching(name)]
        if self.name is not None and self.name not in covered:
            raise NotCovered(
                f"this script requires {name}, but the build is for {self.name}; build it for {' or '.join(covered)}",
                here(),
            )
        return self.name or covered[0]


def _usage(method: str) -> str:
    from inspect import signature

    if method == "__init__":
        return "a builder comes from B = spasm.require()"
    _, *params = signature(getattr(Builder, method)).parameters.values()
    words = []
    for param in params:
        if param.kind == param.VAR_POSITIONAL:
            words.append(f"*{param.name}")
        elif param.kind == param.KEYWORD_ONLY:
            words.append(f"[{param.name}=...]")
        else:
            words.append(param.name if param.default is param.empty else f"[{param.name}]")
    return f"these arguments do not fit B.{method}({', '.join(words)})"


def _remind(held: Callable[[], Builder | None], file: str) -> None:
    """Run by plain Python, a script would end in silence, as if it had made something."""
    if (builder := held()) and builder._functions and not builder._finished:
        print(f"spasm: note: nothing was built; run `spasm build {file}`, or call B.finish()", file=sys.stderr)


def _identity(target: Target) -> str:
    return f"{target.name} (cpu {target.cpu}, abi {target.abi})"


def is_internal(file: str) -> bool:
    """Whether a frame in this file is SPASM's own, or Python's import machinery."""
    return file.startswith((PACKAGE, "<frozen importlib"))


def _raised_at(error: BaseException) -> Where | None:
    """The last line of the script that an exception passed through."""
    where, step = None, error.__traceback__
    while step:
        if not is_internal(step.tb_frame.f_code.co_filename):
            where = Where(step.tb_frame.f_code, step.tb_lasti, where)
        elif where and step.tb_frame.f_code is Build.require.__code__:
            break  # what follows is a backend
        step = step.tb_next
    return where


def require(
    name: str | None = None, cpu: str | None = None, abi: str | None = None, *, cflags: Words = None
) -> Builder:
    """The builder, for a script that needs this family or target, or none in particular.

    Inside a build it is that build's builder. Outside it is a new one, for the host if no name is given.
    """
    current = _current.get()
    try:
        if current is None:
            flags = CFlags.given(cflags)
            builder = Builder(choose_target(name, cpu, abi, flags))._take(flags)
            if (script := sys._getframe(1).f_globals).get("__name__") == "__main__" and "__file__" in script:
                import atexit

                atexit.register(_remind, weakref.ref(builder), script["__file__"])
            return builder
        current.loader.forget_importers(sys._getframe())
        return current.require(name, cpu, abi, cflags)
    except Error as error:
        placed(error, here())
        raise


def build(
    script: Script,
    target: str | None = None,
    *,
    cpu: str | None = None,
    abi: str | None = None,
    debug: bool = False,
    frame_pointers: bool = False,
    landing_pads: bool = False,
    defines: Mapping[str, Any] | None = None,
    cflags: Words = None,
) -> Object:
    """Run a script, or a function of the builder, and return its object.

    With no target, the script's own `require` chooses one; failing that, it is the host.
    With `debug`, the object tells a debugger the script's line for each instruction.
    `cflags` are those of the C code that it joins.
    """
    return Build(script, target, cpu, abi, defines, cflags).run().finish(Options(debug, frame_pointers, landing_pads))
