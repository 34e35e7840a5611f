"""The time that a search may take."""

import math
import time

from ..errors import InputError
from ..jit import compiling


class Budget:
    def __init__(self, seconds: float) -> None:
        if isinstance(seconds, bool) or not isinstance(seconds, int | float) or not seconds >= 0:
            raise InputError(f"seconds must be a number of at least 0, not {seconds!r}")
        self.seconds = seconds
        self._began = _now()

    def used(self) -> float:
        return _now() - self._began

    def left(self) -> float:
        return self.seconds - self.used()

    def part(self, share: float = 1.0, most: float = math.inf) -> "Budget":
        """A share of what is left."""
        return Budget(max(0.0, min(self.left() * share, most)))

    def __bool__(self) -> bool:
        return self.left() > 0


def _now() -> float:
    return time.monotonic() - compiling.seconds
