"""One line on standard error that explains the wait, when code has to be compiled."""

import sys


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
            f"bayes_distance is compiling {self._subject}. This happens once, and can take a "
            "minute or two.",
            file=sys.stderr,
            flush=True,
        )


NOTICE = Notice()
