"""Following a trace with an estimator: printing rows, and explaining impossible ones."""

import sys
from collections.abc import Iterable
from typing import Any

from ..errors import placed, warn
from ..estimation.core import Core
from ..estimation.step import Step
from ..formats.traces import Block
from ..names import listed
from .console import say
from .rows import Rows

_EXPLAINED = 20


class Follower:
    def __init__(self, core: Core, rows: Rows, file: str, recover: bool) -> None:
        self._core, self._rows, self._file, self._recover = core, rows, file, recover
        self.violations = 0

    def follow(self, blocks: Iterable[Block], only_last: bool) -> None:
        """Print every row or only the last, up to a violation that ends the run."""
        t, last = 0, None
        for block in blocks:
            items, index = getattr(block.items, "data", block.items), 0
            while index < len(items):
                if only_last:
                    index += self._core.skip_possible(block.items[index:-1])
                step = self._core.take(items[index])
                time = block.times[index] if block.times else None
                last = (t + index, time, block.times is not None, items[index], step)
                possible = bool(step.estimate)
                if not only_last or not (possible or self._recover):
                    self._rows.write(*last)
                if not possible:
                    self._explain(block.lines[index], items[index], step)
                    if not self._recover:
                        return
                    self._core.reset("any")
                index += 1
            t += len(items)
            sys.stdout.flush()
        if last is None:
            warn("the trace holds no observations", self._file)
            return
        if only_last:
            self._rows.write(*last)
        if last[-1].estimate and not last[-1].prediction:
            warn(
                "the last prediction holds no state, so the model cannot explain the trace",
                self._file,
            )
        if self.violations > _EXPLAINED:
            say(f"{self.violations:,} steps were impossible; the first {_EXPLAINED} are above")

    def _explain(self, line: int, item: object, step: Step[Any]) -> None:
        self.violations += 1
        if self.violations > _EXPLAINED:
            return
        cause, *lines = self._core.why_impossible(item)
        if step.nodes:
            empty = [name for name, node in step.nodes.items() if not node.estimate]
            lines.append(f"ruled out by:       {listed(empty) if empty else 'the nodes together'}")
        if self._recover:
            lines.append("going on from any state")
        say(placed(f"impossible: {cause}", self._file, line), *(f"  {text}" for text in lines))
