"""A child process that runs code on this CPU, and that stops at every signal.

It needs no code to save and load registers, because the kernel does both around a signal handler.
The handler runs on a stack that the parent shares. It reports, and waits while the parent reads
and changes the saved registers. When it returns, the code goes on with those. So all of the
child's state is in shared memory, and a new child can take over from one that is gone.
"""

from __future__ import annotations

import ctypes
import functools
import mmap
import os
import select
import signal
import socket
import struct
import threading
import warnings
import weakref
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, NoReturn

from ...base.errors import mistake
from ...base.types import array, i32, isize, ptr, sig, usize, void
from ...script.run import build
from ..host.calls import address_of
from ..host.load import Library, libc, load
from ..values.memory import Region

HANDLER_STACK_SIZE = 1 << 18
INTERRUPT = signal.SIGALRM
CAUGHT = (signal.SIGSEGV, signal.SIGBUS, signal.SIGILL, signal.SIGFPE, signal.SIGTRAP, INTERRUPT)
CHANNEL = 3  # the child's file descriptor for the parent
ORDER = struct.Struct("3N")  # mprotect's arguments; a size of 0 says to go on
REPORT = struct.Struct("2N")  # the addresses of a siginfo_t and a ucontext_t
INFO = struct.Struct("3iN")  # how a siginfo_t starts: number, errno, code, address
TIMEOUT = 10.0  # seconds to wait for an answer that should come at once

# From Linux's headers
MAP_FIXED_NOREPLACE, MREMAP_TO_ADDRESS, PR_SET_PDEATHSIG = 0x100000, 3, 1
SA_SIGINFO, SA_ONSTACK = 4, 0x0800_0000
SIGACTION, STACK = struct.Struct("N128siN"), struct.Struct("NiN")


class Signal(NamedTuple):
    number: int
    code: int
    address: int
    context: int


class Gone(Exception):
    """The child has ended, or does not answer."""


def _write_handler(B: Any) -> None:
    transfer = sig(isize, file=i32, data=ptr(void), size=usize)
    read, write = B.extern("read", transfer), B.extern("write", transfer)
    protect = B.extern("mprotect", sig(i32, address=usize, size=usize, rights=i32))
    leave = B.extern("_exit", sig(void, status=i32))
    with B.fn("handler", sig(void, number=i32, info=usize, context=usize)) as (_, info, context):
        words = B.local(array(usize, 3))
        B.mv(words[0], info)
        B.mv(words[1], context)
        B.call(write, CHANNEL, B.addr(words), REPORT.size)
        with B.loop():
            with B.if_(B.call(read, CHANNEL, B.addr(words), ORDER.size) != ORDER.size):
                B.call(leave, 0)
            B.break_(words[1] == 0)
            with B.if_(B.call(protect, words[0], words[1], words[2]) != 0):
                B.call(leave, 1)


@functools.cache
def _handler(target: str) -> Library:
    return load(build(_write_handler, target))


class Child:
    def __init__(self, target: str, stack: mmap.mmap, regions: Sequence[Region]) -> None:
        """Start a child that has each region at its address, with no rights yet. `first` is its first stop."""
        handler, parent = _handler(target).handler.address, os.getpid()
        self.thread = threading.current_thread()
        try:
            self.channel, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
            with theirs, warnings.catch_warnings():
                warnings.simplefilter("ignore", DeprecationWarning)  # the child takes no other thread's lock
                self.pid = os.fork()
                if not self.pid:
                    _become_child(parent, theirs.fileno(), handler, stack, regions)
        except OSError as cause:
            raise mistake(f"the native engine cannot start its process: {cause.strerror}") from None
        self.parent, self.end = parent, weakref.finalize(self, _end, parent, self.pid, self.channel)
        self.poll = select.poll()
        self.poll.register(self.channel, select.POLLIN)
        try:
            self.first = self.wait(TIMEOUT)
        except Gone:
            raise mistake("the native engine's process cannot map the machine's memory at its addresses") from None

    @property
    def usable(self) -> bool:
        """The kernel ends it with the thread that made it, so no other thread may rely on it."""
        mine = self.parent == os.getpid() and self.thread is threading.current_thread()
        return mine and self.end.alive and not self.poll.poll(0)

    def resume(self, protections: Iterable[tuple[int, int, int]], seconds: float) -> Signal:
        """Give these spans these rights, and run to the next signal, which is `INTERRUPT` if time runs out."""
        try:
            for order in (*protections, (0, 0, 0)):
                self.channel.send(ORDER.pack(*order), socket.MSG_NOSIGNAL)
            if self.poll.poll(min(max(seconds, 0) * 1000, 2**31 - 1)):
                return self.wait(0)
            os.kill(self.pid, INTERRUPT)
            stopped = self.wait(TIMEOUT)
            self.end()  # if it had just stopped by itself, the signal would be waiting for the next call
            return stopped
        except BaseException as failure:  # also Ctrl-C, which must not leave the code running
            self.end()
            if isinstance(failure, ConnectionError):
                raise Gone from None
            raise

    def wait(self, seconds: float) -> Signal:
        report = self.channel.recv(REPORT.size) if self.poll.poll(seconds * 1000) else b""
        if len(report) != REPORT.size:
            self.end()
            raise Gone
        info, context = REPORT.unpack(report)
        number, _, code, address = INFO.unpack(ctypes.string_at(info, INFO.size))
        return Signal(number, code, address, context)


def _end(parent: int, pid: int, channel: socket.socket) -> None:
    channel.close()
    if os.getpid() == parent:  # a fork of the parent must leave the child alone
        try:
            if not os.waitpid(pid, os.WNOHANG)[0]:
                os.kill(pid, signal.SIGKILL)
                os.waitpid(pid, 0)
        except (ChildProcessError, ProcessLookupError):
            pass  # the program reaps children itself


def _become_child(parent: int, channel: int, handler: int, stack: mmap.mmap, regions: Sequence[Region]) -> NoReturn:
    def call(name: str, *args: int | bytes) -> int:
        function = libc()[name]
        function.restype = ctypes.c_ssize_t if name in ("mmap", "mremap") else ctypes.c_int
        result: int = function(*(ctypes.c_ssize_t(arg) if isinstance(arg, int) else arg for arg in args))
        if result == -1:
            raise OSError(name)
        return result

    try:
        signal.pthread_sigmask(signal.SIG_SETMASK, signal.valid_signals() - set(CAUGHT))
        call("prctl", PR_SET_PDEATHSIG, signal.SIGKILL)
        os.dup2(channel, CHANNEL)
        os.closerange(CHANNEL + 1, os.sysconf("SC_OPEN_MAX"))
        for region in regions:
            size, flags = len(region.data), mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | MAP_FIXED_NOREPLACE
            if call("mmap", region.address, size, 0, flags, -1, 0) != region.address:
                raise OSError("taken")
            call("mremap", address_of(region.data), size, size, MREMAP_TO_ADDRESS, region.address)
            call("mprotect", region.address, size, 0)
        call("sigaltstack", STACK.pack(address_of(stack), 0, len(stack)), 0)
        for number in CAUGHT:
            call("sigaction", number, SIGACTION.pack(handler, b"\xff" * 128, SA_SIGINFO | SA_ONSTACK, 0), 0)
        if os.getppid() == parent:
            call("raise", INTERRUPT)  # it never comes back to Python
    finally:
        os._exit(1)
