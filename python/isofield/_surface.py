"""Surfaces."""

from __future__ import annotations

import functools
import os
from pathlib import Path
from typing import Any, Union

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _checks, _core
from ._checks import Faces, FilePath, Floats, Settings
from ._files import Snapshot, is_hdf5, protect

UNCHANGED: Settings = (1.0, None, 0, None)
Source = Union[str, Snapshot, tuple[Floats, Faces], _core.Surface]
"""What a surface is made from: a shape's name, a file, a mesh, or the patches of an ensemble file."""


class Surface:
    """A built-in shape, or the surface in a CAD, spline, mesh or ensemble file.

    Args:
        name: A path, or "sphere", "torus", "cube", "drilled-cube" or "square". Trimmed CAD needs the program Gmsh.
        scale: Multiplies the coordinates. All other lengths and points are in the new unit.
        patch_size: The side of the patches made from trimmed CAD or from a mesh's long faces. By default a `Sampler`
            chooses it from its range, unless it is given a mesh and a level.
        split: Cuts each patch into 2**split × 2**split.
        triangles: "whole" makes each triangle of a mesh one element, and "split" three patches. By default a `Sampler`
            keeps them whole if the mesh resolves its range, and no level, degree, size or split is given.
    """

    _inputs: tuple[str, ...] = ()
    """The files that it was read from, which no output may replace."""
    _mesh: tuple[Floats, Faces] | None = None

    def __init__(
        self,
        name: FilePath,
        *,
        scale: float = 1,
        patch_size: float | None = None,
        split: int = 0,
        triangles: str | None = None,
    ) -> None:
        if not _checks.is_path(name):
            raise ValueError(
                f"a surface is a name or a path, not {type(name).__name__}: arrays go to Surface.from_mesh"
            )
        self._build(_checks.path(name), _checks.settings(scale, patch_size, split, triangles))
        _checks.warn(self._core.warnings)

    @classmethod
    def from_mesh(
        cls,
        vertices: ArrayLike,
        faces: Any,
        *,
        scale: float = 1,
        patch_size: float | None = None,
        split: int = 0,
        triangles: str | None = None,
    ) -> Surface:
        """The surface of a polygon mesh. Warnings count its faces from 1.

        Args:
            vertices: [vertex, 3], or [vertex, 2] in the plane z = 0.
            faces: [face, corner], or lists of different lengths, with indices from 0. Four corners are a quad.
        """
        positions, polygons = _checks.mesh(vertices, faces)
        surface = _rebuild((positions.copy(), polygons), _checks.settings(scale, patch_size, split, triangles))
        _checks.warn(surface._core.warnings)
        return surface

    def _build(self, source: Source, settings: Settings) -> None:
        """Keeps the source, from which other patches can be made."""
        if isinstance(source, str) and source not in _SHAPES and is_hdf5(source):
            self._inputs, source = (os.path.abspath(source),), _core.Ensemble(source).basis.surface
        if isinstance(source, str):
            self._core = _core.Surface.open(source, settings)
            if source not in _SHAPES and os.path.isfile(source):
                source = Snapshot(source, self._core.included_files)
        elif isinstance(source, Snapshot):
            with source.on_disk() as path:
                self._core = _core.Surface.open(path, settings)
        elif isinstance(source, tuple):
            self._core = _core.Surface.from_mesh(source[0].ravel(), source[1], settings)
            self._mesh = source[0] * settings[0], source[1]
        else:
            self._core = source if settings == UNCHANGED else _core.Surface.from_geopdes(source.to_geopdes(), settings)
        if isinstance(source, Snapshot):
            self._inputs = tuple(source.contents)
        self._source: Source = source
        self._settings = settings

    def __reduce__(self) -> tuple[Any, ...]:
        if isinstance(self._source, _core.Surface):
            return _from_text, (self._core.to_geopdes(),), {"_inputs": self._inputs}
        return _restore, (self._source, self._settings, self.patches, self.area)

    def __repr__(self) -> str:
        source = self._source.path if isinstance(self._source, Snapshot) else self._source
        name = f"{source!r}: " if isinstance(source, str) else ""
        return f"<Surface {name}{self.patches} patches, area {self.area:.6g}, {'closed' if self.closed else 'open'}>"

    @property
    def area(self) -> float:
        """The total area."""
        return self._core.area

    @property
    def diameter(self) -> float:
        """The greatest distance through space between two of its points, to about a percent."""
        return self._core.diameter

    @property
    def closed(self) -> bool:
        """Whether it has no free edge."""
        return self._core.closed

    @property
    def euler_characteristic(self) -> int:
        """2 for a sphere, 0 for a torus, 1 for a disc."""
        return self._core.euler_characteristic

    @property
    def patches(self) -> int:
        """The number of patches. A triangle gives three, unless it is whole."""
        return self._core.patches

    @property
    def patch_size(self) -> float | None:
        """The size of the patches as given or chosen, or None if they are the file's own."""
        return self._core.patch_size

    @property
    def triangles(self) -> str | None:
        """Either "whole" or "split" as given or chosen, or None while that is open, or if it is no mesh."""
        return self._core.triangles

    @property
    def vertices(self) -> Floats:
        """[vertex, 3]: those of the mesh that the surface was made from, in its order, and scaled."""
        return self._own_mesh()[0].copy()

    @property
    def faces(self) -> NDArray[np.intp] | list[NDArray[np.intp]]:
        """[face, corner], or a list if faces differ: those of that mesh, or the boundary of a volume mesh."""
        corners, counts = (part.astype(np.intp) for part in self._own_mesh()[1])
        if (counts == counts[0]).all():
            return corners.reshape(len(counts), -1)
        return np.split(corners, np.cumsum(counts)[:-1])

    def save(self, path: FilePath, *, force: bool = False) -> None:
        """Writes the patches as GeoPDEs text (.dat), as `isofield convert` does. Only `force` replaces a file."""
        if force:
            protect(_checks.path(path), self._inputs)
        text = self._core.to_geopdes()
        with Path(_checks.path(path)).open("w" if force else "x", encoding="utf-8") as file:
            file.write(text)

    def _own_mesh(self) -> tuple[Floats, Faces]:
        if self._mesh is None:
            remedy = "the surface is no mesh, so it has no vertices or faces: give points or a mesh of your own"
            if not isinstance(self._source, Snapshot):
                raise ValueError(remedy)
            try:
                with self._source.on_disk() as path:
                    vertices, (corners, counts) = self._core.read_mesh(path)
            except ValueError as error:
                raise ValueError(f"{remedy} ({error})") from None
            if len(counts) == 0:
                raise ValueError(remedy)
            self._mesh = vertices.reshape(-1, 3) * self._settings[0], (corners, counts)
        return self._mesh

    def _points(self, name: str, value: Any) -> Floats:
        """An array [..., 3] from an array or a file. On a surface in the plane z = 0, x and y will do."""
        if _checks.is_path(value):
            return self._core.read_mesh(_checks.path(value))[0].reshape(-1, 3)
        array = _checks.floats(name, value)
        return _checks.points(name, array, 0.0 if array.shape[-1:] == (2,) and self._is_flat else None)

    @functools.cached_property
    def _is_flat(self) -> bool:
        heights = _core.Basis(self._core, 0, 1).on_mesh(1).mesh()[0][2::3]
        return bool(abs(heights).max() <= 1e-12 * self.diameter)

    def _in_patches(self, core: _core.Surface) -> Surface:
        """The same surface in the patches that a sampler chose."""
        surface = _rebuild(self._source, self._settings, core)
        surface._mesh, surface._inputs = self._mesh, self._inputs
        return surface


_SHAPES = ("sphere", "torus", "cube", "drilled-cube", "square")


def _rebuild(source: Source, settings: Settings, core: _core.Surface | None = None) -> Surface:
    surface = Surface.__new__(Surface)
    if core is None:
        surface._build(source, settings)
    else:
        size = settings[1] if core.patch_size is None else core.patch_size
        surface._core, surface._source = core, source
        surface._settings = (settings[0], size, settings[2], core.triangles)
    return surface


def _restore(source: Source, settings: Settings, patches: int, area: float) -> Surface:
    # An earlier release has pickled no choice of triangles.
    surface = _rebuild(source, (*settings[:3], settings[3] if len(settings) > 3 else None))
    if surface.patches != patches or abs(surface.area - area) > 1e-12 * area:
        raise ValueError(
            "the pickled surface gives other patches here, as a CAD part does with another Gmsh: "
            "write the patches with save(), and open that file"
        )
    return surface


def _from_text(text: str) -> Surface:
    return _rebuild(_core.Surface.from_geopdes(text, UNCHANGED), UNCHANGED)
