"""The time that a search may take."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import InputError
from ..jit import compiling


class Budget:
    """True while there is time left."""

    def __init__(self, seconds: float, whole: "Budget | None" = None) -> None:
        if isinstance(seconds, bool) or not isinstance(seconds, int | float) or not seconds >= 0:
            raise InputError(f"seconds must be a number of at least 0, not {seconds!r}")
        self.seconds = seconds
        self.interrupted = False
        self._whole: Budget = self if whole is None else whole._whole
        self._began = _now()

    def used(self) -> float:
        return _now() - self._began

    def left(self) -> float:
        return 0.0 if self._whole.interrupted else self.seconds - self.used()

    def part(self, share: float = 1.0, most: float = math.inf) -> "Budget":
        """A share of what is left."""
        return Budget(max(0.0, min(self.left() * share, most)), self)

    def __bool__(self) -> bool:
        return self.left() > 0

    @contextmanager
    def ending_on_interrupt(self) -> Iterator[None]:
        """Let Ctrl-C use up the budget, so that work stops at a safe place. A second leaves the block."""

        def interrupt(*_: object) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupted = True

        ours = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        try:
            if ours:
                signal.signal(signal.SIGINT, interrupt)
            yield
        except KeyboardInterrupt:
            self.interrupted = True
        finally:
            if ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)


def _now() -> float:
    return time.monotonic() - compiling.seconds
