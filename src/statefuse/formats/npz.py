"""Large machines as NumPy archives: three columns of numbers, and the names as JSON."""

import json
import math
import zipfile
import zlib
from tokenize import TokenError
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from .. import limits
from ..errors import InputError
from ..finite.machine import Machine
from . import native
from .jsontext import check_version, fields, parse

_COLUMNS = ("source", "symbol", "target")
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,
    SyntaxError,
    TokenError,
    TypeError,
    ValueError,
)


def read(stream: BinaryIO) -> Machine:
    try:
        with zipfile.ZipFile(stream) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            limits.check(unpacked, limits.ARCHIVE_BYTES, "bytes when unpacked")
            description = parse(_array(archive, "machine").tobytes().decode())
            check_version(description, native.VERSION)
            columns = [_array(archive, name) for name in _COLUMNS]
    except InputError as error:
        error.line = None
        raise
    except _DAMAGE as error:
        raise InputError(f"not a NumPy archive, or a damaged one: {error}") from error
    for required in ("states", "symbols"):
        fields(description, "a machine", native.KEYS, required)
    description.pop("version", None)
    return Machine.from_arrays(*columns, **description)


def _array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    if f"{name}.npy" not in archive.namelist():
        raise InputError(f"not a statefuse machine: it has no array {name!r}")
    member = archive.getinfo(f"{name}.npy")
    npy = np.lib.format
    with archive.open(member) as stream:
        old = npy.read_magic(stream) == (1, 0)
        shape, _, kind = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
        if kind.kind not in "iu":
            raise InputError(f"the array {name!r} must hold whole numbers, not {kind}")
        # NumPy would allocate whatever the header claims before reading a byte of it.
        if math.prod(shape) * kind.itemsize > member.file_size:
            raise InputError(f"the array {name!r} is shorter than its header says")
        limit = limits.TEXT_BYTES if name == "machine" else limits.TRANSITIONS
        limits.check(math.prod(shape), limit, f"entries in the array {name!r}")
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)


def write(machine: Machine, stream: BinaryIO) -> None:
    edges = machine._edges
    description = json.dumps(native.description(machine), separators=(",", ":")).encode()
    np.savez(
        stream,
        machine=np.frombuffer(description, np.uint8),
        source=edges.sources().astype(np.min_scalar_type(edges.states)),
        symbol=edges.symbol.astype(np.min_scalar_type(edges.symbols)),
        target=edges.target.astype(np.min_scalar_type(edges.states)),
    )
