"""What one line of a trace means, in text, CSV and JSON Lines."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

from ..errors import InputError, warn
from ..finite.machine import GAP, UNKNOWN
from ..finite.observations import Observations
from ..names import listed, normal, quoted
from .jsontext import Number, parse
from .table import Header, Rows, header_key, split

BLANK = -3  # The code of a line that holds no observation.

_SYMBOL_KEYS = ("symbol", "symbols")
_OTHER_SYMBOL_KEYS = ("event", "events", "action", "label", "observation")
_TIME_KEYS = ("time", "timestamp", "datetime", "times", "timems", "seconds", "ts", "t", "date")
_NUMBER = re.compile(r"([-+]?)(?=[.,]?[0-9])0*?(0|[1-9][0-9]*)?(?:[.,]([0-9]*))?([eE][-+]?[0-9]+)?")
_REMEMBERED = 1 << 14

Row = tuple[int, str | None]  # A code, and a time that is a `Number` or other text.


class Meanings:
    """Reads the cells of a trace against one machine."""

    def __init__(self, observations: Observations, file: str) -> None:
        self.observations = observations
        self.file = file
        self.channels = list(observations.machine._channels)
        self._symbols = observations.machine._symbols
        roles: dict[str, Sequence[str]] = {f"channel {c}": [header_key(c)] for c in self.channels}
        taken = set(map(header_key, self.channels))
        for role, keys in (
            ("symbol", _SYMBOL_KEYS),
            ("other", _OTHER_SYMBOL_KEYS),
            ("time", _TIME_KEYS),
        ):
            roles[role] = [key for key in keys if key not in taken]
        self.roles = roles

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
        if "?" in parts and len(parts) == len(self.channels):
            return self.observations.code(dict(zip(self.channels, parts, strict=True)))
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

    def columns(self, found: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
        """Of the roles found, the symbol's column, if any, and the channels' columns."""
        channels = {c: found[f"channel {c}"] for c in self.channels if f"channel {c}" in found}
        return found.get("symbol", None if channels else found.get("other")), channels

    def observes(self, found: Mapping[str, Any]) -> bool:
        return self.columns(found) != (None, {})


class CsvRows:
    def __init__(self, meanings: Meanings, header: Header, line: int) -> None:
        self._meanings = meanings
        self._rows = Rows(header, line)
        self._delimiter = header.delimiter
        self._time = header.columns.get("time")
        self.timed = self._time is not None
        symbol, channels = meanings.columns(header.columns)
        self._channels = list(channels)
        self._columns = [*channels.values(), *([] if symbol is None else [symbol])]
        self._code = lru_cache(_REMEMBERED)(self._work_out)
        if symbol is None and (missing := [c for c in meanings.channels if c not in channels]):
            read = (self._time, *self._columns)
            unread = [name for i, name in enumerate(header.names) if name and i not in read]
            warn(_missing("column", missing, unread), meanings.file, line)

    @property
    def line(self) -> int:
        return self._rows.line

    def refuse_rows_among(self, titles: Mapping[int, str]) -> None:
        """Observations above the header, as in joined logs, must not vanish as a title."""
        for number, line in titles.items():
            cells, code = split(line, self._delimiter) or [], UNKNOWN
            with suppress(InputError, IndexError):
                code = self._code(*[cells[column] for column in self._columns])
            if code != UNKNOWN:
                raise InputError(
                    f"an observation above the header of line {self.line}", line=number
                )

    def _work_out(self, *cells: str) -> int:
        if len(cells) > len(self._channels) and (cells[-1] or not self._channels):
            return self._meanings.cell(cells[-1])
        values = {}
        for channel, cell in zip(self._channels, cells, strict=False):
            own = normal(cell) in self._meanings.observations.carriers[channel]
            values[channel] = cell if own else cell.strip().replace("…", "...")
        return self._meanings.observations.code(values)

    def feed(self, number: int, line: str) -> Row | None:
        cells = self._rows.feed(number, line)
        if cells is None:
            return None
        observed = [cells[column] for column in self._columns]
        time = None if self._time is None else _time(cells[self._time], self._delimiter == ",")
        # Taking a row of units or a footer for an unknown step would shift every later set.
        if time and not any(observed) and not re.search(r"\d", time):
            cause = f"{quoted(time)} is not a time, and the row holds no observation"
            raise InputError(f"{cause}; remove it, or write ? for an unknown step")
        return self._code(*observed), time

    def finish(self) -> None:
        self._rows.finish()


class JsonRows:
    def __init__(self, meanings: Meanings, whole_file_is_json: bool) -> None:
        self._meanings = meanings
        self._no_lists = whole_file_is_json
        self._layout = lru_cache(_REMEMBERED)(self._find_keys)
        self._warned = False
        self.line = 0
        self.timed = False

    def _find_keys(self, *keys: str) -> tuple[str | None, dict[str, str], str | None]:
        plain = {header_key(key): key for key in reversed(keys)}
        found = {}
        for role, options in self._meanings.roles.items():
            if option := next((key for key in options if key in plain), None):
                found[role] = plain[option]
        symbol, channels = self._meanings.columns(found)
        unread = [key for key in keys if key not in found.values()]
        missing = [c for c in self._meanings.channels or ["symbol"] if c not in channels]
        if unread and missing and symbol is None and not self._warned:
            warn(_missing("key", missing, unread), self._meanings.file, self.line)
            self._warned = True
        self.timed |= "time" in found
        return symbol, channels, found.get("time")

    def feed(self, number: int, line: str) -> Row | None:
        self.line = number
        if not line.strip():
            return None
        value, time = parse(line, number), None
        if isinstance(value, list) and self._no_lists:
            raise InputError("expected one observation a line (JSON Lines), not one list of them")
        if isinstance(value, dict):
            symbol, channels, time_key = self._layout(*value)
            time = value.get(time_key)
            if value.get(symbol) in (None, "") and channels:
                value = {channel: value[key] for channel, key in channels.items()}
            else:
                value = value.get(symbol)
        if isinstance(time, Number) or not isinstance(time, str):
            time = _time(time, False) if isinstance(time, str) else None
        if isinstance(value, str):
            return self._meanings.cell(value), time
        return self._meanings.observations.code(value), time

    def finish(self) -> None:
        """No row spans lines."""


def _missing(kind: str, missing: list[str], unread: list[str]) -> str:
    ignored = f"; ignoring {listed(unread)}" if unread else ""
    return f"no {kind} for {listed(missing)}, so that is unknown{ignored}"


def _time(text: str, commas_separate: bool) -> str | None:
    """A time cell as a JSON number with all its digits, or else as the text it is."""
    match = _NUMBER.fullmatch(text) if len(text) < 64 else None
    if not match or (commas_separate and re.fullmatch(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}", text)):
        return str(text) or None  # In such a file, 1,234 may as well be a thousand.
    sign, whole, fraction, exponent = match.groups("")
    return Number(sign.strip("+") + (whole or "0") + (fraction and ".") + fraction + exponent)
