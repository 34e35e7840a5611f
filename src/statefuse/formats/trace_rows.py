"""The rows of a trace, in text, CSV and JSON Lines."""

import re
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

from ..errors import InputError, warn
from ..names import listed, quoted
from .jsontext import Number, parse
from .meanings import BLANK, Meanings
from .table import Header, Rows, roles_among, split

_NUMBER = re.compile(r"([-+]?)(?=[.,]?[0-9])0*?(0|[1-9][0-9]*)?(?:[.,]([0-9]*))?([eE][-+]?[0-9]+)?")
_REMEMBERED = 1 << 14

Row = tuple[Any, str | None]  # An item, and a time that is a `Number` or other text.


class TextRows:
    timed = False

    def __init__(self, meanings: Meanings) -> None:
        self._meanings = meanings
        self.line = 0

    def feed(self, number: int, line: str) -> Row | None:
        self.line = number
        item = self._meanings.line(line)
        return None if item == BLANK else (item, None)

    def finish(self) -> None:
        """No row spans lines."""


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
            cells, code = split(line, self._delimiter) or [], self._meanings.unknown
            with suppress(InputError, IndexError):
                code = self._code(*[cells[column] for column in self._columns])
            if code != self._meanings.unknown:
                raise InputError(
                    f"an observation above the header of line {self.line}", line=number
                )

    def _work_out(self, *cells: str) -> Any:
        if len(cells) > len(self._channels) and (cells[-1] or not self._channels):
            return self._meanings.cell(cells[-1])
        values = dict(zip(self._channels, cells, strict=False))
        return self._meanings.cells(values, self._delimiter == ",")

    def feed(self, number: int, line: str) -> Row | None:
        cells = self._rows.feed(number, line)
        if cells is None:
            return None
        observed = [cells[column] for column in self._columns]
        time = None if self._time is None else _time(cells[self._time], self._delimiter == ",")
        # Taking a row of units or a footer for an unknown step would shift every later set.
        item = self._code(*observed)
        if (
            time
            and item == self._meanings.unknown
            and "?" not in observed
            and not re.search(r"\d", time)
        ):
            cause = f"{quoted(time)} is not a time, and the row holds no observation"
            raise InputError(f"{cause}; remove it, or write ? for an unknown step")
        return item, time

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
        found = {role: keys[at] for role, at in roles_among(keys, self._meanings.roles).items()}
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
        return self._meanings.value(value), time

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
