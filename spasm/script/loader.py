"""Runs a script, and the helper modules beside it, from their source and as if for the first time.

A helper may record into the builder as it is imported, so one kept in `sys.modules` would leave its
functions out of the next build. Cached bytecode is no good either: it misses an edit made within a second.
"""

from __future__ import annotations

import gc
import io
import linecache
import os
import sys
import tokenize
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from importlib.machinery import FileFinder, ModuleSpec, PathFinder, SourceFileLoader
from types import CodeType, FrameType, ModuleType

from ..base.errors import Error
from ..base.source import keep_source
from ..plugins import offers


def compile_file(path: str) -> CodeType:
    """A file's code. Messages and listings will quote the very text that it came from."""
    try:
        with open(path, "rb") as file:
            data, status = file.read(1 << 16), os.fstat(file.fileno())
            if b"\0" not in data:  # a device such as /dev/zero has no end
                data += file.read()
    except OSError as error:
        raise Error(f"cannot read {path}: {error.strerror}") from None
    if data.startswith((b"\x7fELF", b"!<arch>")) or path.endswith((".h", ".c", ".s", ".S")):
        raise Error(f"{path} is not a Python script; a script reads C's types with B.include or B.include_dwarf")
    if b"\0" in data:
        raise Error(f"{path} is not a Python script: it has NUL bytes (if it is UTF-16, save it as UTF-8)")
    text = _decode(data, path)
    lines = io.StringIO(text).readlines()
    linecache.cache[path] = (status.st_size, status.st_mtime, lines, os.path.abspath(path))  # for tracebacks
    code = compile(text, path, "exec", dont_inherit=True)
    keep_source(code, lines)
    return code


def _decode(data: bytes, path: str) -> str:
    data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    lines = io.BytesIO(data)
    try:
        # Python lets the line that declares an encoding be written in it; tokenize does not.
        encoding, _ = tokenize.detect_encoding(lambda: next(lines, b"").decode(errors="replace").encode())
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        problem = f"line {line} has the byte {error.object[error.start]:#x}, which is not {encoding}"
    except (SyntaxError, UnicodeError, LookupError) as error:
        problem = str(error)
    raise Error(f"cannot decode {path}: {problem}; save it as UTF-8, or declare its encoding, as in # coding: cp1252")


def note_inputs(files: Iterable[str]) -> None:
    """Count these among the files of the build that is running, if one is."""
    paths = dict.fromkeys(map(_absolute, files))
    for loader in sys.meta_path:
        if isinstance(loader, Loader):
            loader.files += [path for path in paths if path not in loader.files]


def _absolute(path: str) -> str:
    """As abspath, which is wrong about `..` after a symbolic link. Other links stay, since they may be moved."""
    before, up, rest = path.rpartition(os.sep + os.pardir + os.sep)
    return os.path.abspath(os.path.join(os.path.realpath(before + up), rest.lstrip(os.sep)) if up else path)


def _is_installed(file: str) -> bool:
    return "site-packages" in file or "dist-packages" in file or file.startswith(os.path.dirname(os.__file__) + os.sep)


def _descriptors() -> list[str] | None:
    """The open files of this process, if the system tells."""
    try:
        return os.listdir("/dev/fd")
    except OSError:
        return None


def _flush_files() -> None:
    """Write out what a script left in the buffers of open files, as Python would when it exits."""
    gc.collect()  # sorts what is alive by who holds it, so that later a wrapper is closed before its file
    for thing in gc.get_objects():
        if issubclass(type(thing), (io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom)):
            with suppress(ValueError, OSError):  # it is closed, or will fail again as it closes
                thing.flush()


class _FromSource(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        return compile_file(self.path)


class Loader:
    """The imports of one build. While it is entered, it is the first finder that Python asks."""

    def __init__(self, script: str | None) -> None:
        if script and "\0" in script:
            raise Error(f"cannot read {script!r}: a file's name holds no NUL")
        self.folders = [os.path.dirname(os.path.realpath(script))] if script else []
        self.files = [_absolute(script)] if script else []  # every file that the build has read
        self._own: set[str] = set()  # modules to forget at the end
        self._hidden: dict[str, ModuleType] = {}  # modules to put back at the end
        # SPASM imports as it goes, and must not be given a user's string.py for Python's.
        backends = (offer.factory.partition(":")[0].partition(".")[0] for offer in offers())
        self._not_helpers = {*sys.stdlib_module_names, "__main__", "spasm", *backends}

    def __enter__(self) -> Loader:
        self._path, self._earlier = sys.path[:], set(sys.modules)
        if self.folders:
            finder = FileFinder(self.folders[0], (_FromSource, [".py"]))
            tops = {name.partition(".")[0] for name in self._earlier} - self._not_helpers
            self._hide({top for top in tops if finder.find_spec(top) and self._find(top, self.folders)})
        sys.meta_path.insert(0, self)
        return self

    def __exit__(self, *_: object) -> None:
        note_inputs(self._imported())
        sys.meta_path.remove(self)
        sys.path[:] = self._path
        for name in self._own:
            module = sys.modules.pop(name, None)
            parent, _dot, child = name.rpartition(".")
            attributes = getattr(sys.modules.get(parent), "__dict__", {})
            if parent not in self._own and module and attributes.get(child) is module:
                del attributes[child]  # or `from parent import child` would find it
        sys.modules.update(self._hidden)

    def _imported(self) -> Iterator[str]:
        """The files of new modules, as from PYTHONPATH, but for Python's own and installed ones that record nothing."""
        for name in sorted(sys.modules.keys() - self._earlier):
            if name.partition(".")[0] not in self._not_helpers:
                file = getattr(sys.modules.get(name), "__dict__", {}).get("__file__")
                if file and (name in self._own or not _is_installed(file)) and os.path.isfile(file):
                    yield file

    def _hide(self, packages: set[str]) -> None:
        for name in list(sys.modules):
            if name.partition(".")[0] in packages:
                self._hidden[name] = sys.modules.pop(name)

    def run(self, script: str) -> dict[str, object]:
        """Run the script as Python would, and return its globals."""
        code = compile_file(script)
        self._hide({"__main__"})
        module = sys.modules["__main__"] = ModuleType("__main__")
        module.__file__ = self.files[0]
        before, argv, sys.argv = _descriptors(), sys.argv, [script]
        try:
            exec(code, vars(module))
        except SystemExit as stop:
            if stop.code:
                raise
        finally:
            sys.argv = argv
            if before is None or before != _descriptors():
                _flush_files()
        return vars(module)

    def forget_importers(self, frame: FrameType | None) -> None:
        """Modules that take the builder while they load belong to this build, wherever they are."""
        while frame:
            name = frame.f_globals.get("__name__", "")
            if frame.f_code.co_name == "<module>" and name not in self._earlier:
                self._own.add(name)
            frame = frame.f_back

    def find_spec(self, name: str, path: Sequence[str] | None = None, target: object = None) -> ModuleSpec | None:
        if name.partition(".")[0] in self._not_helpers:
            return None
        if path is None:
            spec = self._find(name, [*(added for added in sys.path if added not in self._path), *self.folders])
        else:
            spec = self._find(name, path) if name.rpartition(".")[0] in self._own else None
        if spec:
            self._own.add(name)
            self.files += [spec.origin] if spec.origin else []
        return spec

    def _find(self, name: str, folders: Sequence[str]) -> ModuleSpec | None:
        specs = [FileFinder(os.fspath(folder), (_FromSource, [".py"])).find_spec(name) for folder in folders]
        found = sorted(filter(None, specs), key=lambda spec: spec.loader is None)
        if found and found[0].loader is None and "." not in name:  # a bare folder loses to an installed package
            installed = PathFinder.find_spec(name)
            if installed and installed.origin:
                return None
        return found[0] if found else None
