"""Ctrl-C while Numba compiles.

LLVM calls back into Python, and an exception that is raised there is lost or leaves the code half
made. So the signal is only noted, and is raised between two of the compiler's passes.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event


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
