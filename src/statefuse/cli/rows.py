"""The rows of `estimate`, as a table, JSON Lines or CSV."""

import json
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from ..estimation.step import Step
from ..files import json_text
from ..finite.observations import Observations
from ..finite.stateset import StateSet
from ..formats.jsontext import Number
from ..formats.table import row_text
from ..names import shown
from .layout import length, padded, set_text, terminal_width

_REMEMBERED_BYTES = 8 << 20
_NARROWEST_SET = 12

Horizon = Callable[[StateSet], StateSet]


class Rows(ABC):
    """Prints rows. The estimator hands out the same step objects again, so their text is kept."""

    def __init__(
        self, observations: Observations, nodes: Sequence[str], horizon: Horizon | None
    ) -> None:
        self._observations = observations
        self._nodes = nodes
        self._horizon = horizon
        self._timed: bool | None = None  # Decided by the first row, for formats with a header.
        # Holding the step keeps its id from being used again.
        self._texts: dict[tuple[int, int], tuple[str, Step]] = {}
        self._used = 0

    def write(self, t: int, time: str | None, timed: bool, code: int, step: Step) -> None:
        if self._timed is None:
            self._timed = timed
            sys.stdout.write(self._header(time))
        known = self._texts.get((id(step), code))
        if known is None:
            if self._used > _REMEMBERED_BYTES:
                self._texts, self._used = {}, 0
            known = self._body(self._observations.spelled(code), step), step
            self._texts[id(step), code] = known
            sets = (part._sets() for part in (step, *step.nodes.values()))
            self._used += len(known[0]) + sum(600 + len(a) + len(b) for a, b in sets)
        sys.stdout.write(self._start(t, time) + known[0])

    def _own_sets(self, step: Step) -> dict[str, StateSet]:
        sets = {"estimate": step.estimate, "prediction": step.prediction}
        return sets | ({"horizon": self._horizon(step.prediction)} if self._horizon else {})

    def _own_titles(self) -> list[str]:
        return ["estimate", "prediction", *(["horizon"] if self._horizon else [])]

    @abstractmethod
    def _header(self, first_time: str | None) -> str: ...

    @abstractmethod
    def _start(self, t: int, time: str | None) -> str: ...

    @abstractmethod
    def _body(self, symbol: str | list[str], step: Step) -> str: ...


class JsonRows(Rows):
    def _header(self, first_time: str | None) -> str:
        return ""

    def _start(self, t: int, time: str | None) -> str:
        if time is None:
            return f'{{"t": {t}, '
        return f'{{"t": {t}, "time": {time if isinstance(time, Number) else json.dumps(time)}, '

    def _body(self, symbol: str | list[str], step: Step) -> str:
        row: dict[str, object] = {"symbol": symbol, **self._own_sets(step)}
        if self._nodes:
            row["nodes"] = {
                name: {"estimate": node.estimate, "prediction": node.prediction}
                for name, node in step.nodes.items()
            }
        return json.dumps(row, default=list)[1:] + "\n"


class CsvRows(Rows):
    """A set is a JSON list in one cell, since a name may hold any separator."""

    def _header(self, first_time: str | None) -> str:
        nodes = [f"{name} {part}" for name in self._nodes for part in ("estimate", "prediction")]
        return (
            _csv(["t", *["time"] * bool(self._timed), "symbol", *self._own_titles(), *nodes]) + "\n"
        )

    def _start(self, t: int, time: str | None) -> str:
        return f"{t},{_csv([time or ''])}," if self._timed else f"{t},"

    def _body(self, symbol: str | list[str], step: Step) -> str:
        nodes = [part for node in step.nodes.values() for part in (node.estimate, node.prediction)]
        sets = [json_text(list(states)) for states in (*self._own_sets(step).values(), *nodes)]
        return _csv([symbol if isinstance(symbol, str) else json_text(symbol), *sets]) + "\n"


def _csv(cells: list[str]) -> str:
    return row_text(map(shown, cells) if sys.stdout.isatty() else cells)


class TableRows(Rows):
    """Rows are printed as they come, so widths are fixed from the model beforehand.

    Each node's sets go on a line of their own, under the fused ones.
    """

    def _header(self, first_time: str | None) -> str:
        machine, titles = self._observations.machine, self._own_titles()
        self._time_width = max(length(first_time or "") + 2, 6)
        start = self._start("t", "time")
        self._margin = " " * len(start)
        names = ["symbol", *machine.observable[:1000], *(f"  {name}" for name in self._nodes)]
        self._symbol_width = min(max(length(shown(name)) for name in names), terminal_width() // 3)
        room = (terminal_width() - len(start) - self._symbol_width) // len(titles) - 2
        longest = sum(length(name) + 2 for name in machine.states[: max(room, 0)])
        self._width = max(min(room, longest), _NARROWEST_SET)
        return start + self._line("symbol", titles)

    def _start(self, t: int | str, time: str | None) -> str:
        clock = padded(shown(time or ""), self._time_width) + "  " if self._timed else ""
        return f"{t:>4}  {clock}"

    def _body(self, symbol: str | list[str], step: Step) -> str:
        title = symbol if isinstance(symbol, str) else " or ".join(symbol)
        lines = [(title, list(self._own_sets(step).values()))]
        lines += [(f"  {name}", [own.estimate, own.prediction]) for name, own in step.nodes.items()]
        return self._margin.join(
            self._line(title, [set_text(states, self._width) for states in sets])
            for title, sets in lines
        )

    def _line(self, title: str, cells: list[str]) -> str:
        cells = [padded(cell, self._width) for cell in cells]
        return "  ".join([padded(shown(title), self._symbol_width), *cells]).rstrip() + "\n"


WRITERS: dict[str, type[Rows]] = {"table": TableRows, "jsonl": JsonRows, "csv": CsvRows}
