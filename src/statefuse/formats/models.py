"""Loading and saving models, whatever their format."""

import importlib
import io
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import PurePath
from typing import Any, Protocol, cast

from ..errors import InputError, blame, warn
from ..files import FilePath, check_path, replacing, write_lines
from ..finite.machine import Machine, as_machine
from ..finite.table import Table
from ..names import as_names, listed, unknown
from .text import file_name, opened, read_text

FORMATS = ("json", "npz", "csv", "dot", "gen", "fsm", "aut")
_SUFFIXES = {name: name for name in FORMATS} | {"gv": "dot", "tsv": "csv", "toml": "toml"}
_OPENINGS = {
    "json": r"\s*\{",
    "aut": r"\s*des\s*\(",
    "gen": r"\s*(%|<\?xml|<Generator)",
    "dot": r"\s*(/\*|//|(#.*+\s*+)*+(strict\s+)?(di)?graph\b)",
    "toml": r"(?:\s*+#.*+)*+\s*+(\[+\w+[].]|(version|name|sample_time)\s*=)",
    "fsm": r"\s*[0-9]+[ \t]*\n",
}


class _TextFormat(Protocol):
    def read(self, text: str, file: str) -> Machine: ...
    def write(self, machine: Machine) -> Iterator[str]: ...
    def losses(self, machine: Machine) -> Iterator[str]: ...


def _module(format: str) -> _TextFormat:
    """Only the format in use is imported, which keeps small commands quick."""
    name = "native" if format in ("json", "npz") else format
    return cast(_TextFormat, importlib.import_module(f"{__package__}.{name}"))


def _format_of(path: FilePath, stated: str | None) -> str | None:
    check_path(path)
    if stated is not None and stated not in _SUFFIXES.values():
        raise unknown("format", stated, FORMATS)
    return stated or _SUFFIXES.get(PurePath(path).suffix.lower()[1:])


def _is_archive(path: FilePath) -> bool:
    """Whether a file is one of our archives under another ending, as a table may be."""
    if not os.path.isfile(path):
        return False
    with opened(path) as stream:
        start = stream.read(64)
    return start.startswith(b"PK\x03\x04") and start[30:].startswith(b"machine.npy")


def load(
    path: FilePath,
    *,
    unobservable: Iterable[str] = (),
    format: str | None = None,
    encoding: str | None = None,
) -> Any:
    """Read a model, which is a `Machine`, a `Plant` or a compiled `Table`.

    Parameters
    ----------
    path : str or Path
        The file, or "-" for standard input.
    unobservable : iterable of str
        Symbols to hide, besides those that the file marks.
    format : {"json", "npz", "csv", "dot", "gen", "fsm", "aut", "toml"}, optional
        By default the file's ending decides or, failing that, how its text begins.
    encoding : str, optional
        The code page of a file that is neither Unicode nor Windows-1252.
    """
    format, file = _format_of(path, format), file_name(path)
    with blame(file):
        if format == "npz" or _is_archive(path):
            from . import npz

            with opened(path) as stream:
                machine = npz.read(stream if stream.seekable() else io.BytesIO(stream.read()))
        else:
            text = read_text(path, encoding)
            guesses = (name for name, start in _OPENINGS.items() if re.match(start, text))
            machine = _module(format or next(guesses, "csv")).read(text, file)
        hidden = as_names(unobservable, "symbol")
        if hidden and not isinstance(machine, Machine):
            raise InputError("only a machine has symbols to hide, not a plant or a table")
        return machine.hide(hidden) if hidden else machine


def save(machine: Machine | Table, path: FilePath, *, format: str | None = None) -> None:
    """Write a machine, whole or not at all, in the format of the file's ending.

    Each thing that the format cannot hold gives a `StatefuseWarning`. A table is written as C if
    the ending is ``.c``, and otherwise as an archive that `load` reads.
    """
    if isinstance(machine, Table):
        _save_table(machine, path)
        return
    format, machine = format_to_write(path, format), as_machine(machine)
    with blame(os.fspath(path)):
        if format == "npz":
            from . import npz

            with replacing(path) as stream:
                npz.write(machine, stream)
        else:
            write_lines(path, lines(machine, format))
    warn_of_losses(machine, format, os.fspath(path))


def format_to_write(path: FilePath, stated: str | None = None) -> str:
    format = _format_of(path, stated)
    if format is None or format not in FORMATS:
        endings = ", ".join(f".{name}" for name in FORMATS)
        raise InputError(f"the name must end in one of {endings}", os.fspath(path))
    return format


def _save_table(table: Table, path: FilePath) -> None:
    from . import c, table_file

    check_path(path)
    if PurePath(path).suffix.lower() == ".c":
        write_lines(path, c.write(table, c.prefix_for(PurePath(path).stem)))
    else:
        with replacing(path) as stream:
            table_file.write(table, stream)


def lines(machine: Machine, format: str) -> Iterator[str]:
    return _module(format).write(machine)


def warn_of_losses(machine: Machine, format: str, file: str | None) -> None:
    for loss in _module(format).losses(machine):
        warn(f"the .{format} format {loss}", file)
    if machine._cells and format not in ("json", "npz", "dot"):
        warn(f"the .{format} format cannot hold an abstraction's grid, which gives bounds", file)
    if machine._skipped:
        warn(f"not carried over from the original file: {listed(machine._skipped)}", file)
