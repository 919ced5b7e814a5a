"""Turns what users pass into the flat arrays and plain numbers that the library takes, or says what is wrong."""

from __future__ import annotations

import inspect
import operator
import os
import warnings
from collections.abc import Iterable
from typing import Any, Optional, Union

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.uintp]
Faces = tuple[Indices, Indices]
"""The corners of all faces, and how many each face has."""
FilePath = Union[str, "os.PathLike[str]"]
Settings = tuple[float, Optional[float], int, Optional[str]]


class IsofieldWarning(UserWarning):
    """The result may not be what was meant: a mended surface, an unresolved range, points far from the surface."""


def warn(messages: Iterable[str | None]) -> None:
    """Warns at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    for message in filter(None, messages):
        warnings.warn(message, IsofieldWarning, stacklevel=level)


def is_path(value: object) -> bool:
    return isinstance(value, (str, bytes, os.PathLike))


def path(value: Any) -> str:
    return os.path.expanduser(os.fsdecode(value))


def floats(name: str, value: Any) -> Floats:
    """Finite real numbers in C's order."""
    if np.ma.isMaskedArray(value) and value.mask.any():
        raise ValueError(f"{name} has masked entries: fill or remove them")
    try:
        given = np.asarray(value)
        array = np.asarray(given.real if given.dtype.kind == "c" else given, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be an array of numbers, with rows of one length: {error}") from None
    if given.dtype.kind not in "biufO":
        raise ValueError(f"{name} must hold real numbers, not {given.dtype}")
    if not np.isfinite(array).all():
        place = tuple(int(k) for k in np.unravel_index(np.argmin(np.isfinite(array)), array.shape))
        raise ValueError(f"{name}{list(place) or ''} is {array[place]}, but must be finite (not NaN or infinite)")
    return array if array.flags.aligned else array.copy()


def number(name: str, value: Any) -> float:
    array = floats(name, value)
    if array.ndim != 0:
        raise ValueError(f"{name} must be one number, but has the shape {array.shape}")
    return float(array)


def whole(name: str, value: Any, bits: int = 31) -> int:
    try:
        count = int(value) if isinstance(value, (float, np.floating)) and value % 1 == 0 else operator.index(value)
    except TypeError:
        raise ValueError(f"{name} must be a whole number, but is {value!r}") from None
    if not 0 <= count < 1 << bits:
        raise ValueError(f"{name} must be from 0 to 2**{bits} - 1, but is {count}")
    return count


def optional_whole(name: str, value: Any, bits: int = 31) -> int | None:
    return None if value is None else whole(name, value, bits)


def rows(name: str, value: Any, length: int, meaning: str) -> Floats:
    """One row or several, each of the given length."""
    array = floats(name, value)
    if array.ndim not in (1, 2) or array.shape[-1] != length:
        raise ValueError(f"{name} must have the shape [count, {meaning}] = [count, {length}], but has {array.shape}")
    return array


def points(name: str, value: Any, height: float | None = None) -> Floats:
    """An array [..., 3]. With a `height`, x and y alone will do."""
    array = floats(name, value)
    if height is not None and array.shape[-1:] == (2,):
        return np.concatenate([array, np.full((*array.shape[:-1], 1), height)], axis=-1)
    if array.shape == (0,):
        return array.reshape(0, 3)
    if array.shape[-1:] != (3,):
        hint = ": transpose it" if array.shape[:1] == (3,) else ""
        raise ValueError(f"{name} must have the shape [count, 3], but has {array.shape}{hint}")
    return array


def mesh(vertices: Any, faces: Any) -> tuple[Floats, Faces]:
    """Faces are an array [face, corner], or lists of different lengths."""
    positions = points("vertices", vertices, 0.0)
    if positions.ndim != 2:
        raise ValueError(f"vertices must have the shape [count, 3], but has {positions.shape}")
    if faces is None:
        raise ValueError("faces is missing: a mesh needs vertices and faces")
    if isinstance(faces, (list, tuple)) and all(hasattr(face, "__len__") for face in faces):
        counts = np.array([len(face) for face in faces], dtype=np.intp)
        corners = floats("faces", [corner for face in faces for corner in face])
    else:
        table = floats("faces", faces)
        if table.ndim != 2:
            raise ValueError(f"faces must have the shape [face, corner], but has {table.shape}")
        counts, corners = np.full(len(table), table.shape[1], dtype=np.intp), table.ravel()
    if corners.ndim != 1 or len(counts) == 0 or counts.min() < 3:
        raise ValueError("faces must have the shape [face, corner], with at least one face and three corners in each")
    least = 1 if isinstance(faces, np.ndarray) else 3  # A list of one or two may well hold large polygons.
    if least <= len(counts) <= 4 and counts.min() > max(4, len(positions) - 3) > 8:
        raise ValueError(
            f"faces must have the shape [face, corner], but has ({len(counts)}, {counts[0]}): transpose it"
        )
    if len(counts) > 20 and counts.min() > 3 and (corners[np.cumsum(counts) - counts] == counts - 1).all():
        raise ValueError("each face starts with the number of its corners, as in VTK: leave that column out")
    wrong = (corners < 0) | (corners >= len(positions)) | (corners != np.floor(corners))
    if wrong.any():
        place = int(np.argmax(wrong))
        face = int(np.searchsorted(np.cumsum(counts), place, side="right"))
        raise ValueError(
            f"faces[{face}] has the index {corners[place]:g}, which is out of range: "
            f"the vertices are the whole numbers from 0 to {len(positions) - 1}"
        )
    return positions, (corners.astype(np.uintp), counts.astype(np.uintp))


def settings(scale: Any, patch_size: Any, split: Any, triangles: Any) -> Settings:
    if triangles not in (None, "whole", "split"):
        raise ValueError(f"triangles must be 'whole', 'split' or None, but is {triangles!r}")
    return (
        number("scale", scale),
        None if patch_size is None else number("patch_size", patch_size),
        whole("split", split),
        triangles,
    )
