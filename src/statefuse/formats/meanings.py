"""What the cells of a trace mean for a model."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from ..errors import InputError
from ..finite.machine import GAP, UNKNOWN
from ..finite.observations import Observations
from ..names import normal, quoted
from .jsontext import parse
from .table import header_key, split

BLANK = -3  # The code of a line that holds no observation.

_SYMBOL_KEYS = ("symbol", "symbols")
_OTHER_SYMBOL_KEYS = ("event", "events", "action", "label", "observation")
_TIME_KEYS = ("time", "timestamp", "datetime", "times", "timems", "seconds", "ts", "t", "date")


_NOT_MEASURED = {"nan", "na", "n/a", "#n/a", "null", "none", "-"}
_DECIMAL_COMMA = re.compile(r"[-+]?[0-9]*,[0-9]+([eE][-+]?[0-9]+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")


def typed(text: str, is_label: Callable[[str], bool], commas_separate: bool) -> str | None:
    """A label or a measured number, from the way that people and spreadsheets write it."""
    if is_label(text):
        return text
    plain = text.strip().replace("…", "...").replace("\u2212", "-")
    if is_label(plain):
        return plain
    if commas_separate and _THOUSANDS.fullmatch(plain):
        raise InputError(
            f"the comma in {quoted(plain)} may mark thousands or decimals; use a point"
        )
    if _DECIMAL_COMMA.fullmatch(plain):
        return plain.replace(",", ".")
    return None if plain.lower() in _NOT_MEASURED else plain


class Meanings(ABC):
    """What the cells of a trace mean for one model. An *item* is an observation in its own form."""

    unknown: Any  # The item for a step of which nothing is known.

    def __init__(self, channels: Iterable[str], file: str, has_symbols: bool) -> None:
        self.file = file
        self.channels = list(channels)
        self.roles: dict[str, Sequence[str]] = {
            f"channel {c}": [c, header_key(c)] for c in self.channels
        }
        taken = set(map(header_key, self.channels))
        # A column that could be the time is never taken for a channel of another case.
        for channel in self.channels:
            if header_key(channel) == "t":
                self.roles[f"channel {channel}"] = [channel]
        self.roles["time"] = _TIME_KEYS
        for role, keys in {
            "symbol": _SYMBOL_KEYS,
            "other": _OTHER_SYMBOL_KEYS * has_symbols,
        }.items():
            self.roles[role] = [key for key in keys if key not in taken]

    @abstractmethod
    def is_symbol(self, text: str) -> bool: ...

    @abstractmethod
    def cell(self, text: str) -> Any:
        """The item for a whole observation in one cell."""

    @abstractmethod
    def line(self, text: str) -> Any:
        """The item for a line of a text trace, or `BLANK`."""

    @abstractmethod
    def cells(self, values: dict[str, str], commas_separate: bool) -> Any:
        """The item for the cells of some channels."""

    @abstractmethod
    def value(self, value: Any) -> Any:
        """The item for a value from JSON."""

    def columns(self, found: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
        """Of the roles found, the symbol's column, if any, and the channels' columns."""
        channels = {c: found[f"channel {c}"] for c in self.channels if f"channel {c}" in found}
        return found.get("symbol", None if channels else found.get("other")), channels

    def observes(self, found: Mapping[str, Any]) -> bool:
        return self.columns(found) != (None, {})


class MachineMeanings(Meanings):
    """Items are codes."""

    unknown = UNKNOWN

    def __init__(
        self, observations: Observations, file: str, channels: Iterable[str] | None = None
    ) -> None:
        super().__init__(
            observations.machine._channels if channels is None else channels, file, has_symbols=True
        )
        self.observations = observations
        self._symbols = observations.machine._symbols

    def is_symbol(self, text: str) -> bool:
        return any(self._symbols.find(name) is not None for name in (text, text.strip()))

    def cell(self, text: str) -> int:
        """The code of a symbol as people write it. The machine's own spelling always wins."""
        plain = text.strip()
        spaced = "/".join(part.strip() for part in plain.split("/", 1))
        for name in (text, plain, spaced):
            if self._symbols.find(name) is not None:
                return self.observations.code(name)
        if plain in ("", "?"):
            return UNKNOWN
        if plain in ("...", "…"):
            return GAP
        parts = [part.strip() for part in plain.split("/", len(self.channels) - 1)]
        if (
            ("?" in parts or self.observations.machine._cells)
            and len(parts) == len(self.channels)
            and plain[0] != "["
        ):
            return self.value(dict(zip(self.channels, parts, strict=True)))
        if plain.startswith("["):
            names = None
            with suppress(InputError):
                names = parse(plain)
            if isinstance(names, list):
                return self.observations.code(names)
        return self.observations.code(plain)

    def line(self, text: str) -> int:
        """The code of a line of a text trace."""
        plain = text.strip()
        if not self.is_symbol(text):
            if not plain.strip(",; \t"):
                return BLANK
            if plain == "null":
                return UNKNOWN
            if plain.startswith('"'):  # Quoted as JSON does it, or as a spreadsheet does.
                with suppress(InputError):
                    return self.observations.code(parse(plain))
                return self.cell((split(plain, None) or [plain])[0])
        return self.cell(text)

    def cells(self, values: dict[str, str], commas_separate: bool) -> int:
        if cells := self.observations.machine._cells:
            return self.value(
                {
                    c: typed(v, partial(cells.has_label, c), commas_separate)
                    for c, v in values.items()
                }
            )
        carriers = self.observations.carriers
        return self.value(
            {
                c: v if normal(v) in carriers[c] else v.strip().replace("…", "...")
                for c, v in values.items()
            }
        )

    def value(self, value: Any) -> int:
        return self.observations.code(value)
