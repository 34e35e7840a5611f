"""One node's own estimator, fed from an input that holds only what that node sees."""

import json
from typing import Any

from ..estimation.core import Setup
from ..estimation.machines import MachineCore
from ..finite.machine import GAP, UNKNOWN, Machine
from ..finite.observations import Group
from ..finite.views import UNNOTICED, views
from ..formats.meanings import MachineMeanings, Meanings
from ..names import normal, unknown
from ..sensors import Sensors
from .codec import codec_for
from .protocol import Row

NOTHING = "-"  # In a node's input: a step at which it noticed nothing.
_CACHE_BYTES = 32 << 20
_REMEMBERED_BYTES = 8 << 20
_LONGEST_MISS = 1_000  # More missed steps than this are taken as a gap of any length.


class _OwnLabels(MachineMeanings):
    """Items are codes of the node's own machine. A channel holds its value, merged or not."""

    def __init__(self, core: MachineCore, view: Any, file: str) -> None:
        super().__init__(core.vocabulary, file, view._channels or ())
        self._view = view
        self.unknown = self._code(Group(tuple(view._whole._codes.values())))

    def _code(self, group: Group) -> int:
        labels = self._view.sees(group)
        return self.observations.group_code(labels - {UNNOTICED}, idle=UNNOTICED in labels)

    def _own(self, code: int) -> int:
        return self.unknown if code == UNKNOWN else code

    def cell(self, text: str) -> int:
        if text.strip() == NOTHING and not self.is_symbol(text):
            return self.observations.idle
        if len(self.channels) == 1 and not self.is_symbol(text):
            return self.cells({self.channels[0]: text}, commas_separate=True)
        return self._own(super().cell(text))

    def line(self, text: str) -> int:
        return self._own(super().line(text))

    def value(self, value: Any) -> int:
        if not isinstance(value, dict):
            return self._own(super().value(value))
        return self.cells(
            {name: "" if text is None else str(text) for name, text in value.items()}, True
        )

    def cells(self, values: dict[str, str], commas_separate: bool) -> int:
        whole, reading = self._view._whole, {}
        for channel, text in values.items():
            how, text = self._view._channels[channel], normal(text.strip())
            # A merged value stands for any one of those that it merges.
            known = {value: value for value in whole._channels[channel].values()}
            known |= (
                {} if how is True else {str(merged): own for own, merged in how.items() if merged}
            )
            if text not in known and whole._cells and text not in ("", "?", "..."):
                text = whole._cells.labels({channel: text})[channel]
                known[text] = text
            if text in known:
                reading[channel] = known[text]
            elif text in ("...", NOTHING):
                return GAP if text == "..." else self.observations.idle
            elif text not in ("", "?"):
                raise unknown(f"{channel} value", text, known)
        return self._code(Group((), reading=tuple(reading.items())))


class NodeTracker:
    """Turns the items of a node's input into the rows that it publishes."""

    def __init__(self, model: Any, sensors: Sensors, name: str, start: str, effort: float) -> None:
        if normal(name) not in sensors.names:
            raise unknown("node", name, sensors.names)
        self.name, self._codec = normal(name), codec_for(model, effort)
        own = sensors.without(set(sensors.names) - {self.name})
        self._core: Any
        if isinstance(model, Machine):
            (self._view,) = views(model, own)
            self._core = MachineCore(self._view.machine, Setup(start, None, _CACHE_BYTES, effort))
        else:
            from ..estimation.plants import PlantCore

            self._core = PlantCore(model, Setup(start, None, 0, effort, own))
        self._model, self._channels = model, own.nodes[0].channels or {}
        self.whole = True
        self._rows: dict[tuple[int, int, bool], tuple[Row, Any]] = {}
        self._used = 0
        self._meanings = self.meanings("")

    def meanings(self, file: str) -> Meanings:
        if isinstance(self._model, Machine):
            meanings: Meanings = _OwnLabels(self._core, self._view, file)
        else:
            from ..formats.plant_meanings import PlantMeanings

            meanings = PlantMeanings(self._model, file, self._channels)
        meanings.roles["time"] = ("t",)
        return meanings

    def take(self, item: Any) -> Row:
        step = self._core.take(item)
        if type(item) is not int:
            return self._row(*self._plant_reading(item, step), step)
        key = id(step), item, self.whole
        if key not in self._rows:
            if self._used > _REMEMBERED_BYTES:
                self._rows, self._used = {}, 0
            row = self._row(*self._label(item), step)
            self._rows[key] = row, step  # Holding the step keeps its id from being used again.
            self._used += 1_000 + 2 * (len(row.estimate) + len(row.prediction))
        row = self._rows[key][0]
        self.whole = row.whole
        return row

    def _row(self, seen: object, in_full: bool, step: Any) -> Row:
        self.whole = self.whole and in_full
        return Row(
            json.dumps(seen),
            self._codec.text(step.estimate),
            self._codec.text(step.prediction),
            self.whole,
        )

    def _label(self, code: int) -> tuple[object, bool]:
        """A label, or null for nothing noticed; or, if the node is unsure, an empty object."""
        if 0 <= code < len(self._view.labels):
            return self._view.labels[code], True
        return (None, True) if code == self._core.vocabulary.idle else ({}, False)

    def _plant_reading(self, reading: Any, step: Any) -> tuple[object, bool]:
        """The channels that the node reads in full."""
        from ..hybrid.readings import worded

        known = [name for name in self._channels if name in (reading or ())]
        single = all(
            not isinstance(reading[name], frozenset) or len(reading[name]) == 1 for name in known
        )
        seen = {
            name: worded(self._model._channels[name], reading)
            for name in known
            if self._channels[name] is True
        }
        complete = reading is not None and single and len(known) == len(self._channels)
        return seen, complete and not step.prediction.widened

    def miss(self, steps: int) -> None:
        """Pass steps that were not seen."""
        self.whole = False
        for _ in range(steps if steps <= _LONGEST_MISS else 0):
            self._core.take(self._meanings.unknown)
        if steps > _LONGEST_MISS:
            self._core.take(self._meanings.cell("..."))

    def saved(self) -> str:
        return self._codec.text(self._core.current())

    def restore(self, text: str, whole: bool) -> None:
        self._core.restore(self._codec.states(text))
        self.whole = whole
