"""Following a trace with an estimator: printing rows, and explaining impossible ones."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TextIO

from ..errors import InputError, placed, warn, whole_number
from ..estimation.estimators import DecentralizedEstimator, Estimator
from ..estimation.step import Step
from ..formats.traces import Block
from ..names import listed
from ..sensors import Sensors
from .rows import rows_for

_EXPLAINED = 20


class Options(NamedTuple):
    start: str | None = None
    window: int | None = None
    horizon: int | None = None
    recover: bool = False
    last: bool = False
    without: Sequence[str] = ()
    wrong: int = 0
    effort: float = 1
    format: str = "jsonl"
    encoding: str | None = None


class Follower:
    def __init__(
        self,
        model: Any,
        sensors: Sensors | None,
        options: Options,
        out: TextIO,
        say: Callable[..., None],
        faults: Mapping[str, list[str]] | None = None,
    ) -> None:
        """Rows go to `out`, and the lines of each explanation to `say`."""
        sensors = sensors or getattr(model, "sensors", None)
        nodes: Sequence[str] = ()
        if sensors is not None:
            fused = DecentralizedEstimator(
                model,
                sensors,
                options.start,
                options.window,
                without=options.without,
                wrong=options.wrong,
                effort=options.effort,
            )
            self.core, nodes = fused._core, fused.sensors.names
        elif options.without or options.wrong:
            raise InputError("--without and --wrong are about nodes, so they need --sensors")
        else:
            self.core = Estimator(model, options.start, options.window, effort=options.effort)._core
        horizon = None if options.horizon is None else whole_number(options.horizon, "horizon", 0)
        self._rows = rows_for(options.format, self.core, nodes, horizon, out)
        self._last, self._recover, self._out, self._say = options.last, options.recover, out, say
        self.vocabulary = self.core.vocabulary
        self.steps = self.violations = 0
        self.watcher: Callable[..., None] | None = None  # Given every row, even with `last`.
        self._faults = None
        if faults:
            from ..diagnosis.online import FaultTracker

            self._faults = FaultTracker(
                model, faults, sensors, options.start or "any", options.effort
            )

    def follow(self, blocks: Iterable[Block], file: str) -> None:
        """Print every row or only the last, up to a violation that ends the run."""
        self._file, only_last = file, self._last
        t, last, verdicts = 0, None, None
        for block in blocks:
            items, index = getattr(block.items, "data", block.items), 0
            while index < len(items):
                if only_last and not (self._faults or self.watcher):
                    index += self.core.skip_possible(block.items[index:-1])
                step = self.core.take(items[index])
                if self._faults:
                    step, verdicts = self._faults.take(items[index], step, self.vocabulary)
                time = block.times[index] if block.times else None
                last = (t + index, time, block.times is not None, items[index], step, verdicts)
                if self.watcher:
                    self.watcher(t + index, time, items[index], step, verdicts)
                self.steps = t + index + 1
                possible = bool(step.estimate)
                if not only_last or not (possible or self._recover):
                    self._rows.write(*last)
                if not possible:
                    self._explain(block.lines[index], items[index], step)
                    if not self._recover:
                        return
                    self.core.reset("any")
                index += 1
            t += len(items)
            self._out.flush()
        if last is None:
            warn("the trace holds no observations", self._file)
            return
        if only_last:
            self._rows.write(*last)
        if step.estimate and not step.prediction:
            warn(
                "the last prediction holds no state, so the model cannot explain the trace",
                self._file,
            )
        if self.violations > _EXPLAINED:
            self._say(
                f"{self.violations:,} steps were impossible; the first {_EXPLAINED} are above"
            )

    def _explain(self, line: int, item: object, step: Step[Any]) -> None:
        self.violations += 1
        if self.violations > _EXPLAINED:
            return
        cause, *lines = self.core.why_impossible(item)
        if step.nodes:
            empty = [name for name, node in step.nodes.items() if not node.estimate]
            lines.append(f"ruled out by:       {listed(empty) if empty else 'the nodes together'}")
        if self._recover:
            lines.append("going on from any state")
        self._say(
            placed(f"impossible: {cause}", self._file, line), *(f"  {text}" for text in lines)
        )
