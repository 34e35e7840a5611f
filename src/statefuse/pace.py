"""Sharing out long work: among cores, and into slices of even duration whatever its speed."""

import os
import time
from collections.abc import Iterator

_SLICE_SECONDS = 0.02
_MOST_GROWTH = 32


def cores() -> int:
    """How many threads this process can run at once."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Pace:
    def __init__(self) -> None:
        self._size = 64

    def slices(self, count: int) -> Iterator[slice]:
        """Cut a range into slices that each take the caller a few hundredths of a second."""
        done = 0
        while done < count:
            size = min(self._size, count - done)
            began = time.perf_counter()
            yield slice(done, done + size)
            done += size
            fitting = size * _SLICE_SECONDS / (time.perf_counter() - began + 1e-9)
            self._size = max(1, int(min(fitting, _MOST_GROWTH * self._size)))
