"""Following a trace with an estimator: printing rows, and explaining impossible ones."""

import sys
from collections.abc import Iterable

from ..errors import placed, warn
from ..estimation.estimators import Estimator
from ..estimation.step import Step
from ..formats.traces import Block
from ..names import listed, quoted
from .console import say
from .rows import Rows

_EXPLAINED = 20
_ALREADY = "none, so the trace went wrong earlier"


class Follower:
    def __init__(self, estimator: Estimator, rows: Rows, file: str, recover: bool) -> None:
        self._estimator, self._rows, self._file, self._recover = estimator, rows, file, recover
        self.violations = 0

    def follow(self, blocks: Iterable[Block], only_last: bool) -> None:
        """Print every row or only the last, up to a violation that ends the run."""
        t, last = 0, None
        for block in blocks:
            codes, index = block.codes.data, 0
            while index < len(codes):
                if only_last:
                    index += self._estimator._skip_possible(block.codes[index:-1])
                before = self._estimator._position
                step = self._estimator._update_code(codes[index])
                time = block.times[index] if block.times else None
                last = (t + index, time, block.times is not None, codes[index], step)
                possible = bool(step.estimate)
                if not only_last or not (possible or self._recover):
                    self._rows.write(*last)
                if not possible:
                    self._estimator._position = before
                    self._explain(block.lines[index], codes[index], step)
                    if not self._recover:
                        return
                    self._estimator.reset("any")
                index += 1
            t += len(codes)
            sys.stdout.flush()
        if last is None:
            warn("the trace holds no observations", self._file)
        elif only_last:
            self._rows.write(*last)
        if last and last[-1].estimate and not last[-1].prediction:
            warn(
                "the nodes' last predictions share no state, so the trace is impossible", self._file
            )
        if self.violations > _EXPLAINED:
            say(f"{self.violations:,} steps were impossible; the first {_EXPLAINED} are above")

    def _explain(self, line: int, code: int, step: Step) -> None:
        self.violations += 1
        if self.violations > _EXPLAINED:
            return
        symbol = self._estimator._observations.spelled(code)
        seen = quoted(symbol) if isinstance(symbol, str) else f"the set of {listed(symbol)}"
        states = self._estimator.predict()
        lines = [
            placed(f"impossible: {seen} cannot happen here", self._file, line),
            f"  states just before: {listed(states) if states else _ALREADY}",
            f"  could have come:    {listed(self._estimator.expected(), 30)}",
        ]
        if step.nodes:
            empty = [name for name, node in step.nodes.items() if not node.estimate]
            lines.append(
                f"  ruled out by:       {listed(empty) if empty else 'the nodes together'}"
            )
        if self._recover:
            lines.append("  going on from any state")
        say(*lines)
