"""The file of a checkpoint: a zip of a JSON header and of NumPy arrays, with no pickle."""

import io
import json
import os
import zipfile
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from fenics_visco.disk import replacing

#: The version of the format that is written. Earlier ones are read too.
VERSION = 4
#: What JSON has made of a header. docs/long_runs.md lists the entries.
Header: TypeAlias = dict[str, Any]
_KIND = "fenics_visco checkpoint"
#: The first two bytes of a zip file, and what is left of them in one that was truncated.
_BEGINNINGS = (b"PK", b"P", b"")


def write(path: Path, header: Header, arrays: dict[str, np.ndarray]) -> None:
    """Write the file atomically, so that a kill or a full disk leaves the old one whole."""
    header = {"format": _KIND, "version": VERSION, "arrays": list(arrays)} | header
    text = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
    with replacing(path) as file:
        contents: dict[str, Any] = {"header": text} | arrays
        np.savez(file, **contents)
        file.flush()
        os.fsync(file.fileno())


def read(path: Path) -> tuple[Header, dict[str, np.ndarray]]:
    """The header and the arrays, if all of the file agrees with its checksums."""
    if not path.exists():
        raise FileNotFoundError(f"there is no checkpoint {path}")
    with path.open("rb") as file:
        if file.read(2) not in _BEGINNINGS:
            raise ValueError("it is no checkpoint, or is damaged at its beginning")
        try:
            archive = zipfile.ZipFile(file)

            def array(name: str) -> np.ndarray:
                return np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)

            header = json.loads(array("header").tobytes())
            readable = header["format"] == _KIND and header["version"] <= VERSION
            arrays = {name: array(name) for name in header["arrays"]} if readable else {}
        # Damage can show as nearly any error of zipfile, zlib, NumPy or json.
        except Exception as error:
            if isinstance(error, MemoryError):
                raise
            raise ValueError(f"it is damaged or truncated, or no checkpoint ({error})") from None
    if not readable:
        raise ValueError(
            f"it is a {header['format']} of format version {header['version']}, and this release "
            f"reads up to version {VERSION}: upgrade fenics_visco"
        )
    return header, arrays
