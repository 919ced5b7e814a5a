"""The forms in which parameters and observations may be given."""

from __future__ import annotations

import copyreg
import os
from typing import Any, NamedTuple, Union

import numpy as np
from numpy.typing import ArrayLike

from . import _checks, _core
from ._checks import Faces, FilePath, Floats
from ._surface import Surface

Parameter = Union[float, str, ArrayLike, FilePath, tuple[ArrayLike, ArrayLike]]
"""A number; a formula in x, y, z; "@FILE:NAME" or a path; an array on the mesh's vertices; or (points, values)."""
Observations = Union[FilePath, tuple[ArrayLike, ArrayLike], tuple[ArrayLike, ArrayLike, ArrayLike]]


class Parameters(NamedTuple):
    """The numbers of a model, as given or chosen. One that varies, or that the model lacks, is None."""

    beta: float
    nu: float | None
    kappa: float | None
    range: float | None
    sigma: float | None


def _from_parts(text: str, table: Any) -> _core.Parameter:
    return _core.Parameter.from_parts(text, table)


copyreg.pickle(_core.Parameter, lambda formula: (_from_parts, formula.parts()))


def _text(value: Any) -> str:
    return f"@{_checks.path(value)}" if isinstance(value, os.PathLike) else _checks.path(value)


def _table(name: str, value: Any, surface: Surface, shape: tuple[int, ...]) -> tuple[Floats, Faces | None, Floats]:
    """The points, any faces between them, and an array of the given `shape` for each point."""
    faces = None
    if isinstance(value, tuple) and len(value) == 2:
        points, value, what = surface._points(f"the points of {name}", value[0]), value[1], "point"
    else:
        (points, faces), what = surface._own_mesh(), "vertex"
    values, expected = _checks.floats(name, value), points.shape[:-1] + shape
    if values.shape != expected:
        raise ValueError(
            f"{name} must have the shape {expected}, with an entry for each {what}, but has {values.shape}"
        )
    return points.ravel(), faces, values.ravel()


def parameter(name: str, value: Any, surface: Surface) -> _core.Parameter:
    if isinstance(value, _core.Parameter):
        return value
    if _checks.is_path(value):
        return _core.Parameter.open(_text(value), surface._core)
    if not isinstance(value, tuple) and _checks.floats(name, value).ndim == 0:
        return _core.Parameter.constant(_checks.number(name, value))
    points, faces, values = _table(name, value, surface, ())
    if name in ("kappa", "range", "sigma", "anisotropy") and (values <= 0).any():
        place = int(np.argmax(values <= 0))
        raise ValueError(f"{name}[{place}] is {values[place]:g}, but must be positive")
    return _core.Parameter.interpolate(points, faces, values)


def optional_parameter(name: str, value: Any, surface: Surface) -> _core.Parameter | None:
    return None if value is None else parameter(name, value, surface)


def anisotropy(ratio: Any, direction: Any, surface: Surface) -> tuple[_core.Parameter, list[_core.Parameter]] | None:
    if direction is None and (ratio is None or (np.isscalar(ratio) and ratio == 1)):
        return None
    if ratio is None or direction is None:
        raise ValueError("anisotropy and direction need each other, as in anisotropy=4, direction=(0, 0, 1)")
    if _checks.is_path(direction):
        along = _core.Parameter.open_direction(_text(direction), surface._core)
    elif not hasattr(direction, "__len__") or (len(direction) < 3 and all(map(np.isscalar, direction))):
        raise ValueError(f"direction must have three components, but is {direction!r}")
    elif len(direction) == 3 and all(
        isinstance(part, (str, _core.Parameter)) or np.ndim(part) == 0 for part in direction
    ):
        along = [parameter("direction", part, surface) for part in direction]
    else:
        along = _core.Parameter.interpolate_direction(*_table("direction", direction, surface, (3,)))
    return parameter("anisotropy", ratio, surface), along


def observed(model: _core.Model, data: Any, surface: Surface) -> tuple[_core.Model, Observations | None]:
    """The conditioned model, and the data as arrays of their own."""
    if data is None:
        return model, None
    if _checks.is_path(data):
        model, (points, values, errors) = model.observe_file(_checks.path(data), surface._core)
        return model, (points.reshape(-1, 3), values, errors)
    if not isinstance(data, (tuple, list)) or len(data) not in (2, 3):
        raise ValueError("observe must be a path, (points, values) or (points, values, errors)")
    points, _, values = _table("the observed values", (data[0], data[1]), surface, ())
    errors = _checks.floats("the errors", data[2] if len(data) == 3 else 0).ravel()
    if errors.size not in (1, values.size):
        raise ValueError(f"the errors must be one number or have the shape {values.shape}, but have {errors.shape}")
    errors = np.broadcast_to(errors, values.shape).copy()
    return model.observe(points, values, errors), (points.reshape(-1, 3).copy(), values.copy(), errors)
