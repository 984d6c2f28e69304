"""The wait while code is compiled: a line that explains it, and Ctrl-C to end it."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event


class Notice:
    """Kernels compile on first use, and do not know whose they are. So each design says."""

    def __init__(self) -> None:
        self._subject = "its numerical routines"
        self._announced: set[str] = set()

    def working_on(self, subject: str) -> None:
        """Whatever is compiled from now on is for this, such as "the MMPP likelihood"."""
        self._subject = subject

    def compiling(self) -> None:
        """Say so, once for each subject."""
        if self._subject in self._announced:
            return
        self._announced.add(self._subject)
        print(
            f"bayes_distance is compiling {self._subject}. This happens once, and takes up to a "
            "minute.",
            file=sys.stderr,
            flush=True,
        )


NOTICE = Notice()


# Ctrl-C while Numba compiles.
#
# LLVM calls back into Python, and an exception that is raised there is lost or leaves the code half
# made. So the signal is only noted, and is raised between two of the compiler's passes.


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


class _Interrupt(event.Listener):
    is_pending = False

    def note(self, *signal_and_frame: object) -> None:
        self.is_pending = True

    def on_start(self, step: event.Event) -> None:
        if self.is_pending and _is_main_thread():
            raise KeyboardInterrupt

    def on_end(self, step: event.Event) -> None:
        pass


@contextmanager
def interruptible() -> Iterator[None]:
    """Compile within this. It leaves alone any handler of Ctrl-C that is not Python's own."""
    if not _is_main_thread() or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    interrupt = _Interrupt()
    signal.signal(signal.SIGINT, interrupt.note)
    try:
        with event.install_listener("numba:run_pass", interrupt):
            yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if interrupt.is_pending:
        raise KeyboardInterrupt
