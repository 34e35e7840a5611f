"""Reading a trace as it comes, in blocks."""

import io
import itertools
import os
import stat
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import limits
from ..errors import InputError, warn
from ..files import FilePath
from ..finite.observations import Observations
from ..names import listed
from ..pace import Pace
from .meanings import BLANK, MachineMeanings, Meanings
from .table import read_header
from .text import chunks, file_name, numbered_lines, opened
from .trace_rows import CsvRows, JsonRows, TextRows

if TYPE_CHECKING:
    from ..hybrid.plant import Plant

_SINGLE_BYTES, _MOST_SINGLES = 256, 4_096
_PATIENCE_SECONDS = 2.0

Chunks = Iterator[tuple[int, bytes]]


class Block(NamedTuple):
    """Some consecutive observations."""

    items: Any  # For a machine an array of codes, and for a plant a list of readings.
    lines: Sequence[int]
    times: Sequence[str | None] | None  # None if the trace has no times.


def read_trace(
    path: FilePath,
    model: "Observations | Plant | Meanings",
    encoding: str | None = None,
    progress: Callable[[int, int | None], None] = lambda done, total: None,
) -> Iterator[Block]:
    """Yield what has come so far, without waiting for more. Rows before a bad one are yielded.

    `progress` is told how many bytes have been read, and of how many if that is known.
    """
    with opened(path) as stream:
        status = os.fstat(stream.fileno())
        size = status.st_size if stat.S_ISREG(status.st_mode) else None
        meanings = _meanings(model, file_name(path))
        pieces = chunks(stream, meanings.file, encoding, limits.ROW_BYTES)
        rows, pieces = _recognise(pieces, meanings, PurePath(path).suffix.lower())
        pace, begin = Pace(), 0
        coded = isinstance(meanings, MachineMeanings)
        blocks = (
            _text_blocks(pieces, meanings)
            if coded and not rows
            else _blocks(pieces, rows or TextRows(meanings))
        )
        for items, lines, times in blocks:
            codes = np.asarray(items, np.int32) if coded else items
            if size is None and len(codes) == 1:
                yield Block(codes, lines, times)
                continue
            end = 0 if size is None else stream.tell()
            for part in pace.slices(len(codes)):
                yield Block(codes[part], lines[part], times and times[part])
                progress(begin + (end - begin) * part.stop // len(codes), size)
            begin = end


def _meanings(model: "Observations | Plant | Meanings", file: str) -> Meanings:
    if isinstance(model, Meanings):
        return model
    if isinstance(model, Observations):
        return MachineMeanings(model, file)
    from .plant_meanings import PlantMeanings

    return PlantMeanings(model, file)


def _recognise(
    pieces: Chunks, meanings: Meanings, suffix: str
) -> tuple[CsvRows | JsonRows | None, Chunks]:
    """Decide the format from the first lines. Give its reader, and the chunks left for it."""
    if suffix in (".jsonl", ".ndjson", ".json"):
        return JsonRows(meanings, suffix == ".json"), pieces
    table = suffix in (".csv", ".tsv")
    seen: list[tuple[int, bytes]] = []
    titles: dict[int, str] = {}
    with ExitStack() as stack:
        for number, line, rest in _first_lines(pieces, seen):
            header = read_header(line, meanings.roles)
            own = meanings.is_symbol(line) and not (table and line == "symbol")
            if meanings.observes(header.columns) and not own:
                rows = CsvRows(meanings, header, number)
                rows.refuse_rows_among(titles)
                return rows, itertools.chain([(number + 1, rest())], pieces)
            if not titles and line.lstrip().startswith("{") and not own:
                return JsonRows(meanings, False), itertools.chain(seen, pieces)
            try:
                meanings.line(line)
            except InputError as error:
                if (
                    not titles
                ):  # On a live input, a slip in the first line must not look like a hang.
                    note = (
                        f"{error.cause}; waiting to see if this is a title",
                        meanings.file,
                        number,
                    )
                    timer = threading.Timer(_PATIENCE_SECONDS, warn, note)
                    stack.callback(timer.cancel)
                    timer.start()
                titles[number] = line
            else:
                return None, itertools.chain(seen, pieces)
            if len(titles) > limits.TITLE_LINES:
                break
    if titles and (table or not isinstance(meanings, MachineMeanings)):
        wanted = ["the column 'symbol'"] * isinstance(meanings, MachineMeanings)
        wanted += [f"the columns {listed(meanings.channels)}"] * bool(meanings.channels)
        raise InputError(f"expected a header with {', or '.join(wanted)}", line=min(titles))
    return None, itertools.chain(seen, pieces)


def _first_lines(
    pieces: Chunks, seen: list[tuple[int, bytes]]
) -> Iterator[tuple[int, str, Callable[[], bytes]]]:
    """Yield each filled line, with a way to get the rest of its chunk. Keep the chunks read."""
    for first, chunk in pieces:
        seen.append((first, chunk))
        lines = io.BytesIO(chunk)
        for number, line in enumerate(lines, first):
            if line.strip(b",; \t\n"):
                yield number, line[:-1].decode(), lines.read


def _text_blocks(pieces: Chunks, meanings: Meanings) -> Iterator[Block]:
    from .lines import LineTable

    table = LineTable(meanings.line)
    # A live input comes a line at a time, and then a look-up is far quicker than a kernel's call.
    singles: dict[bytes, Any] = {}
    for first, chunk in pieces:
        if len(chunk) <= _SINGLE_BYTES and chunk in singles:
            yield Block(singles[chunk], [first], None)
            continue
        codes, error = table.codes(chunk, first)
        if len(codes) and codes.min() == BLANK:
            filled = np.flatnonzero(codes != BLANK)
            yield Block(codes[filled], (filled + first).tolist(), None)
        else:
            if len(codes) == 1 and len(chunk) <= _SINGLE_BYTES and len(singles) < _MOST_SINGLES:
                singles[chunk] = codes
            yield Block(codes, range(first, first + len(codes)), None)
        if error:
            raise error


def _blocks(pieces: Chunks, rows: CsvRows | JsonRows | TextRows) -> Iterator[Block]:
    for first, chunk in pieces:
        codes, lines, times = [], [], []
        failure = None
        try:
            for number, line in numbered_lines(chunk.decode(), first):
                if row := rows.feed(number, line):
                    codes.append(row[0])
                    times.append(row[1])
                    lines.append(rows.line)
        except InputError as error:
            error.line = error.line or rows.line
            failure = error
        yield Block(codes, lines, times if rows.timed else None)
        if failure:
            raise failure
    rows.finish()
