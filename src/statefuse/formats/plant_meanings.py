"""What the cells of a trace mean for a plant."""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar

from ..errors import InputError
from ..hybrid.plant import Plant
from ..hybrid.readings import Reading, has_label, reading_of
from ..names import listed, quoted
from ..sensors import is_step
from .meanings import BLANK, Meanings, typed


class PlantMeanings(Meanings):
    """Items are readings, with `None` for a gap."""

    unknown: ClassVar[Reading] = {}  # type: ignore[misc]

    def __init__(self, plant: Plant, file: str, channels: Mapping[str, Any] | None = None) -> None:
        """With a node's channels, a merged label stands for any one of those that it merges."""
        super().__init__(plant._channels if channels is None else channels, file, has_symbols=False)
        self._plant = plant
        maps = {
            name: how
            for name, how in (channels or {}).items()
            if how is not True and not is_step(how)
        }
        self._merged = {
            (name, merged): own for name, how in maps.items() for own, merged in how.items()
        }

    def is_symbol(self, text: str) -> bool:
        return False

    def cell(self, text: str) -> Reading | None:
        """All channels in one cell, with slashes between, as the rows of `estimate` give them."""
        plain = text.strip().replace("…", "...")
        if plain in ("", "?", "..."):
            return self.value(plain or None)
        parts = plain.split("/", len(self.channels) - 1)
        if len(parts) != len(self.channels):
            raise InputError(
                f"expected values of {listed(self.channels)} with / between, found {quoted(plain)}"
            )
        return self.cells(dict(zip(self.channels, parts, strict=True)), commas_separate=True)

    def line(self, text: str) -> Any:
        return self.cell(text) if text.strip(",; \t") else BLANK

    def cells(self, values: dict[str, str], commas_separate: bool) -> Reading | None:
        return self.value(
            {name: self._typed(name, text, commas_separate) for name, text in values.items()}
        )

    def value(self, value: Any) -> Reading | None:
        if isinstance(value, dict):  # JSON's NaN comes as text.
            value = {
                name: self._typed(name, v, True) if isinstance(v, str) else v
                for name, v in value.items()
            }
        return reading_of(self._plant, value)

    def _typed(self, name: str, text: str, commas_separate: bool) -> str | None:
        text = self._merged.get((name, text.strip()), text)
        return typed(text, partial(has_label, self._plant._channels[name]), commas_separate)
