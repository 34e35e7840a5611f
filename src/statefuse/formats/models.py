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


def load(
    path: FilePath,
    *,
    unobservable: Iterable[str] = (),
    format: str | None = None,
    encoding: str | None = None,
) -> Any:
    """Read a model, which is a `Machine` or, from TOML, a `Plant`.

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
        if format == "npz":
            from . import npz

            with opened(path) as stream:
                machine = npz.read(stream if stream.seekable() else io.BytesIO(stream.read()))
        else:
            text = read_text(path, encoding)
            guesses = (name for name, start in _OPENINGS.items() if re.match(start, text))
            machine = _module(format or next(guesses, "csv")).read(text, file)
        hidden = as_names(unobservable, "symbol")
        if hidden and not isinstance(machine, Machine):
            raise InputError(
                "a plant has no symbols to hide; leave a channel out of the log instead"
            )
        return machine.hide(hidden) if hidden else machine


def save(machine: Machine, path: FilePath, *, format: str | None = None) -> None:
    """Write a machine, whole or not at all, in the format of the file's ending.

    Each thing that the format cannot hold gives a `StatefuseWarning`.
    """
    format, machine = _format_of(path, format), as_machine(machine)
    if format is None or format not in FORMATS:
        endings = ", ".join(f".{name}" for name in FORMATS)
        raise InputError(f"the name must end in one of {endings}", os.fspath(path))
    with blame(os.fspath(path)):
        if format == "npz":
            from . import npz

            with replacing(path) as stream:
                npz.write(machine, stream)
        else:
            write_lines(path, lines(machine, format))
    warn_of_losses(machine, format, os.fspath(path))


def lines(machine: Machine, format: str) -> Iterator[str]:
    return _module(format).write(machine)


def warn_of_losses(machine: Machine, format: str, file: str | None) -> None:
    for loss in _module(format).losses(machine):
        warn(f"the .{format} format {loss}", file)
    if machine._skipped:
        warn(f"not carried over from the original file: {listed(machine._skipped)}", file)
