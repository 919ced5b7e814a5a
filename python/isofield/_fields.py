"""Fields in memory or in an ensemble file."""

from __future__ import annotations

import contextlib
import copy
import hashlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _checks, _core
from ._checks import FilePath, Floats
from ._files import Snapshot, is_hdf5, protect
from ._model import Parameters
from ._space import InSpace
from ._surface import UNCHANGED, Surface, _rebuild

NUMBERS_AT_ONCE = 1 << 22
"""Rows are read and evaluated in groups of about so many coefficients."""
BATCH = 16
"""So many fields share one pass over the surface."""
OTHER_FORMATS = (".jpg", ".jpeg", ".gif", ".tif", ".tiff", ".svg", ".pdf", ".eps")
SHOWN = 4
"""The fields that a notebook shows."""


class Mesh(NamedTuple):
    """Triangles on the surface, without cracks, and fields at their vertices."""

    vertices: Floats
    """[vertex, 3]"""
    triangles: NDArray[np.intp]
    """[triangle, 3], with indices from 0."""
    values: Floats
    """[sample, vertex]"""


class Moments(NamedTuple):
    """The statistics in an ensemble file, at the vertices of `Fields.mesh()`."""

    samples: int
    vertices: Floats
    triangles: NDArray[np.intp]
    mean: Floats
    variance: Floats


class Fields(InSpace):
    """Functions on a surface: samples, modes or solutions. `Sampler` and `isofield.open` make them.

    They are indexed like the rows of an array. `fields[3]` is one field, and its results lack the first axis.

    Attributes:
        surface: The surface, in the patches that the fields have.
        parameters: The beta, nu, kappa, range and sigma of the model that made them, if one did.
        seed: That of samples, and otherwise None.
        accuracy: An estimate from above of the relative L² distance from the exact discrete fields, if it is known.
        total_variance: For modes, the integral of the variance over the surface.
    """

    def __init__(self, surface: Surface, basis: _core.Basis, store: Floats | _core.Ensemble) -> None:
        self.surface, self._basis, self._store = surface, basis, store
        self.parameters: Parameters | None = None
        self.seed: int | None = None
        self.accuracy: float | None = None
        self.total_variance: float | None = None
        self._path: str | None = None
        self._indices: NDArray[np.uint64] | None = None
        self._variances: Floats | None = None
        self._rows = np.arange(len(store)) if isinstance(store, np.ndarray) else np.flatnonzero(store.done)

    def __len__(self) -> int:
        return int(self._rows.size)

    def __getitem__(self, which: Any) -> Fields:
        chosen = copy.copy(self)
        chosen._rows = np.asarray(self._rows.reshape(-1)[which])
        if chosen._rows.ndim > 1:
            raise ValueError(f"fields have one axis, but the index gives the shape {chosen._rows.shape}")
        return chosen

    def __iter__(self) -> Iterator[Fields]:
        return (self[row] for row in range(len(self)))

    def __array__(self, *_: Any, **__: Any) -> Floats:
        raise ValueError("fields are functions, not an array: take .at(points), .mesh() or .coefficients")

    def __copy__(self) -> Fields:
        twin = Fields.__new__(Fields)
        twin.__dict__.update(self.__dict__)
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        """Fields in a file stay there. Of those in memory, only the chosen rows travel."""
        state = {key: value for key, value in self.__dict__.items() if key not in ("_basis", "_store")}
        if self._path is None:
            rows = self._rows.reshape(-1)
            state["_store"], state["_rows"] = (
                self.coefficients.reshape(-1, self.dofs),
                np.arange(len(rows)).reshape(self._rows.shape),
            )
            state.update({key: state[key][rows] for key in ("_indices", "_variances") if state[key] is not None})
        return _restore, (state, self.level, self.degree, None if self._path is None else self._fingerprint())

    def __repr__(self) -> str:
        seed = "" if self.seed is None else f", seed {self.seed}"
        return f"<Fields: {len(self)} of {self.dofs} coefficients, level {self.level}, degree {self.degree}{seed}>"

    def _repr_png_(self) -> bytes | None:
        try:
            return self[:SHOWN].picture()
        except ValueError:
            return None  # There are no coefficients to show, and the notebook prints the text.

    @property
    def indices(self) -> NDArray[np.uint64] | None:
        """[sample]: the place of each sample in its seed's sequence."""
        return None if self._indices is None else self._indices[self._rows]

    @property
    def variances(self) -> Floats | None:
        """[mode]: for modes, their eigenvalues."""
        return None if self._variances is None else self._variances[self._rows]

    @property
    def coefficients(self) -> Floats:
        """[sample, dof]: the spline coefficients, as in the ensemble file. They are not values: see `at`.

        The array may be a view of the fields' memory: copy it before you change it.
        """
        return self._read(self._rows.reshape(-1)).reshape(*self._rows.shape, self.dofs)

    def with_coefficients(self, coefficients: ArrayLike) -> Fields:
        """Other fields in the same space, such as sums of these: [count, dof], or [dof] for one."""
        return _of_rows(self.surface, self._basis, _checks.rows("coefficients", coefficients, self.dofs, "dofs").copy())

    def at(self, points: ArrayLike | FilePath) -> Floats:
        """[sample, point]: the values at the surface's nearest points to these.

        `points` is [point, 3], a grid [..., 3] whose shape the result keeps, or the path of a table or a mesh.
        """
        positions = self.surface._points("points", points)
        values = self._evaluate(self._basis.at_points(positions.ravel()), None)
        return values.reshape(self._rows.shape + positions.shape[:-1])

    def cell_means(
        self, vertices: ArrayLike | FilePath | None = None, faces: Any = None, *, transform: str | None = None
    ) -> Floats:
        """[sample, face]: the integral mean over each face of a mesh, to 1e-3 of the field's size.

        The mesh is given as for `Surface.from_mesh`, or by its path. The default is the one that the surface was made
        from. A `transform` in x, y, z and u, such as "exp(u)", is applied before the mean is taken.
        """
        source, (scale, *_) = self.surface._source, self.surface._settings
        if vertices is None and faces is not None:
            vertices = self.surface.vertices
        if vertices is None and isinstance(source, Snapshot) and scale == 1 and self.surface._own_mesh():
            with source.on_disk() as path:  # Only the file knows its curved faces.
                return self.cell_means(path, transform=transform)
        if _checks.is_path(vertices):
            return self._evaluate(self._basis.on_faces_of(_checks.path(vertices)), transform)
        positions, polygons = self.surface._own_mesh() if vertices is None else _checks.mesh(vertices, faces)
        return self._evaluate(self._basis.on_faces(positions.ravel(), polygons), transform)

    def mesh(self, resolution: int | None = None, *, transform: str | None = None, displace: bool = False) -> Mesh:
        """Vertices, triangles and values, ready for matplotlib, PyVista or meshio.

        Args:
            resolution: Each patch has 2**resolution × 2**resolution cells. The default is the level.
            transform: A formula in x, y, z and u, such as "exp(u)".
            displace: Moves the vertices along the normal by the values, which must be those of one field.
        """
        if displace and len(self) != 1:
            raise ValueError(f"only one field can displace the surface, but there are {len(self)}: take fields[0]")
        sites = self._basis.on_mesh(_checks.optional_whole("resolution", resolution))
        (vertices, triangles), values = sites.mesh(), self._evaluate(sites, transform)
        if displace:
            vertices, warning = sites.displaced(values.ravel())
            _checks.warn([warning])
        return Mesh(vertices.reshape(-1, 3), triangles.astype(np.intp).reshape(-1, 3), values)

    def integrate(self, integrand: str | Callable[[Floats, Floats], ArrayLike] | None = None) -> Floats:
        """[sample]: the integral over the surface of u, or of a formula in u, x, y and z, such as "exp(u)".

        The formula of a record, such as "max(u)" or "mean(u > 1)", gives that quantity. The integrand may also be a
        function `integrand(points, u)` that takes and gives arrays, which is far slower.
        """
        if not callable(integrand):
            if integrand is not None and not isinstance(integrand, str):
                raise ValueError(f"the integrand must be a formula or a function, but is {integrand!r}")
            rows, step = self._rows.reshape(-1), BATCH * max(1, NUMBERS_AT_ONCE // (BATCH * self.dofs))
            parts = (self._read(rows[start : start + step]) for start in range(0, max(1, len(rows)), step))
            formula = "u" if integrand is None else integrand
            results = [self._basis.quantity(part.ravel(), formula) for part in parts]
            return np.concatenate(results).reshape(self._rows.shape)
        integrals = []
        for field in self:
            table = self._basis.gauss_points(field.coefficients).reshape(-1, 4)
            values = _checks.floats("the integrand", integrand(table[:, :3], table[:, 3]))
            integrals.append(self._basis.integrate(np.broadcast_to(values, len(table)).copy()))
        return np.array(integrals, dtype=np.float64).reshape(self._rows.shape)

    def picture(
        self,
        path: FilePath | None = None,
        *,
        view: Sequence[float] | None = None,
        up: str | None = None,
        size: Sequence[int] | None = None,
        colour_range: Sequence[float] | None = None,
        title: str | None = None,
        resolution: int | None = None,
        transform: str | None = None,
        displace: bool = False,
    ) -> bytes:
        """A shaded view of each of up to 64 fields, as a PNG, which is also written to `path` if that is given.

        `view` is the viewer's longitude and latitude in degrees, `up` an axis, and `size` the width and height in
        pixels. The last three keywords are those of `mesh`.
        """
        if size is not None and np.shape(size) != (2,):
            raise ValueError(f"size must be (width, height), but is {size!r}")
        if path is not None:
            name = _checks.path(path)
            if Path(name).suffix.lower() in OTHER_FORMATS:
                raise ValueError(f"a picture is a PNG, so the name {name} must end in .png")
            protect(name, [*self.surface._inputs, *filter(None, [self._path])])
            if is_hdf5(name):
                raise ValueError(f"{name} is an HDF5 file: choose another name for the picture")
        pixels = None if size is None else [_checks.whole("size", length) for length in size]
        level = _checks.optional_whole("resolution", resolution)
        rows = self[:65].coefficients.ravel()  # One too many are enough for the refusal.
        png = self._basis.picture(rows, view, up, pixels, colour_range, title, level, transform, displace)
        if path is not None:
            Path(_checks.path(path)).write_bytes(png)
        return png

    @property
    def probes(self) -> Floats:
        """[point, 3]: the points at which the ensemble file holds values."""
        return self._file().probes.reshape(-1, 3)

    @property
    def probe_values(self) -> Floats:
        """[sample, point]: those values."""
        values = self._file().probe_values(self._rows.reshape(-1).astype(np.uintp))
        return values.reshape(*self._rows.shape, len(self.probes))

    @property
    def records(self) -> dict[str, Floats]:
        """[sample]: the values of each record of the ensemble file, by its name."""
        places = np.searchsorted(np.flatnonzero(self._file().done), self._rows)
        return {name: np.asarray(values[places]) for name, values in self._file().records()}

    @property
    def moments(self) -> Moments | None:
        """The mean and the unbiased variance of all finished samples, if the ensemble file holds them."""
        stored = self._file().moments()
        if stored is None:
            return None
        vertices, triangles, _ = self[:0].mesh()
        return Moments(stored[0], vertices, triangles, stored[1], stored[2])

    def _file(self) -> _core.Ensemble:
        if isinstance(self._store, np.ndarray):
            raise AttributeError("only the fields of an ensemble file have probes, records and moments")
        return self._store

    def _fingerprint(self) -> tuple[int, float, bytes]:
        """Tells the file from another: by its surface, and by the values of the first and the last chosen row."""
        file, rows = self._file(), self._rows.reshape(-1)
        ends = np.concatenate([rows[:1], rows[-1:]]).astype(np.uintp)
        digest = hashlib.sha256(file.probes.tobytes() + file.probe_values(ends).tobytes())
        with contextlib.suppress(ValueError):  # It may hold no coefficients.
            digest.update(file.coefficients(ends).tobytes())
        return file.basis.surface.patches, file.basis.surface.area, digest.digest()

    def _read(self, rows: NDArray[np.intp]) -> Floats:
        if not isinstance(self._store, np.ndarray):
            return self._store.coefficients(rows.astype(np.uintp))
        is_run = len(rows) > 0 and (np.diff(rows) == 1).all()
        return self._store[rows[0] : rows[-1] + 1] if is_run else self._store[rows]

    def _evaluate(self, sites: _core.Map, transform: str | None) -> Floats:
        _checks.warn([sites.warning])
        rows, step = self._rows.reshape(-1), max(1, NUMBERS_AT_ONCE // self.dofs)
        values = np.empty((len(rows), sites.size))
        for start in range(0, len(rows), step):
            part = values[start : start + step]
            part[:] = sites.apply(self._read(rows[start : start + step]).ravel(), transform).reshape(part.shape)
        return values.reshape(*self._rows.shape, values.shape[1])


def open(path: FilePath) -> Fields:
    """The finished rows of an ensemble file, which are read as they are needed. A job may still be writing it."""
    file = _core.Ensemble(_checks.path(path))
    _checks.warn(file.warnings)
    surface = _rebuild(file.basis.surface, UNCHANGED)
    surface._inputs = (str(Path(_checks.path(path)).absolute()),)
    return _of_file(file, path, surface)


def _of_file(file: _core.Ensemble, path: FilePath, surface: Surface) -> Fields:
    fields = Fields(surface, file.basis, file)
    fields.seed, fields.accuracy, fields._path = file.seed, file.accuracy, str(Path(_checks.path(path)).absolute())
    fields._indices, fields._variances = file.indices, file.variances
    fields.parameters = Parameters(*file.parameters)
    if fields._variances is not None and file.variance_share:
        fields.total_variance = float(fields._variances.sum()) / file.variance_share
    if len(fields) < len(file.done):
        _checks.warn(
            [f"{_checks.path(path)} has finished {len(fields)} of {len(file.done)} rows: the others are left out"]
        )
    return fields


def _of_rows(surface: Surface, basis: _core.Basis, coefficients: Floats) -> Fields:
    fields = Fields(surface, basis, coefficients.reshape(-1, basis.dofs))
    return fields[0] if coefficients.ndim == 1 else fields


def _restore(state: dict[str, Any], level: int, degree: int, fingerprint: object = None) -> Fields:
    fields = Fields.__new__(Fields)
    fields.__dict__.update({"parameters": None, **state})
    fields._basis = _core.Basis(fields.surface._core, level, degree)
    if fields._path is not None:
        file = fields._store = _core.Ensemble(fields._path)
        same_rows = file.seed == fields.seed and np.array_equal(file.indices, state["_indices"])
        same_model = file.basis.dofs == fields.dofs and fields.parameters in (None, file.parameters)
        is_same = same_rows and same_model and file.done[fields._rows].all()
        if not is_same or fingerprint not in (None, fields._fingerprint()):
            raise ValueError(f"{fields._path} was replaced after these fields were pickled: open it again")
    return fields
