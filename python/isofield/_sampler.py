"""The sampler."""

from __future__ import annotations

import functools
import os
import secrets
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks, _core, _model
from ._checks import FilePath, Floats, optional_whole
from ._fields import Fields, _of_file, _of_rows
from ._files import protect
from ._model import Observations, Parameter, Parameters
from ._space import InSpace
from ._surface import UNCHANGED, Surface, _rebuild


class Sampler(InSpace):
    """Draws fields that solve (κ² − ∇·H∇)^β u = s W, with W white noise. The keywords are the program's long options.

    `kappa`, `range`, `sigma` and `anisotropy` may each be a number, a formula in x, y and z, "@FILE:NAME", an array on
    the vertices of the mesh that the surface was made from, or a tuple (points, values).

    Args:
        surface: A `Surface`, or what makes one.
        beta, nu: The smoothness, as the power β or as ν = 2β − 1. The default is β = 1.
        kappa, range: The inverse length κ, or the range √(8ν)/κ. The default is a fifth of the diameter.
        sigma: The standard deviation that the field would have on a plane. By default the noise is unscaled.
        anisotropy: The ratio of the range along `direction` to that across it.
        direction: Three numbers or formulas, an array [vertex, 3], (points, vectors), or "@FILE:NAME".
        boundary: "neumann", "dirichlet" or "robin", which keeps the standard deviation near sigma at free edges.
        observe: Data to condition on: (points, values), (points, values, errors), or the path of a table. Errors are
            standard deviations, and 0 is exact.
        covariance_error: The error of the covariance that is allowed, as a share of the variance, such as 0.01. It
            chooses whichever of the triangles, the patch size, the level, the degree and tol are not given.
        level: Each patch has 2**level × 2**level elements. The default resolves the range.
        degree: That of the splines, from 1 to 6. The default is 2, or 1 for whole triangles.
        tol: The bound on each field's relative L² distance from the exact discrete one, from 1e-12 to 1e-2. The
            default is 1e-6.
        method, sinc_nodes, splitting: How fractional powers are approximated: "rational" or "sinc".
        noise, sqrt_terms: How white noise is drawn: "quadrature", or "sqrt" with one normal for each coefficient.
        noise_level: Samplers that share it and the seed give one field at several levels.
        preconditioner: As `isofield sample --help` lists them.
        threads: The default is the cores that the process may use.
        scale, patch_size, split, triangles: As for `Surface`.

    Attributes:
        surface: The surface, in the patches that were chosen for the range.
        parameters: beta, nu, kappa, range and sigma, as given or chosen.
        tol: The tolerance, as given or chosen.
        covariance_error: The estimate of that error, or None for β ≤ 1/2.
    """

    def __init__(
        self,
        surface: Surface | FilePath,
        *,
        beta: float | None = None,
        nu: float | None = None,
        kappa: Parameter | None = None,
        range: Parameter | None = None,
        sigma: Parameter | None = None,
        anisotropy: Parameter | None = None,
        direction: Any = None,
        boundary: str = "neumann",
        observe: Observations | None = None,
        covariance_error: float | None = None,
        level: int | None = None,
        degree: int | None = None,
        tol: float | None = None,
        method: str = "rational",
        sinc_nodes: int | None = None,
        splitting: str = "improved",
        noise: str = "quadrature",
        sqrt_terms: int | None = None,
        noise_level: int | None = None,
        preconditioner: str = "auto",
        threads: int | None = None,
        scale: float = 1,
        patch_size: float | None = None,
        split: int = 0,
        triangles: str | None = None,
    ) -> None:
        given = {name: value for name, value in locals().items() if name not in ("self", "surface")}
        settings = _checks.settings(scale, patch_size, split, triangles)
        if not isinstance(surface, Surface):
            surface = Surface(surface, scale=scale, patch_size=patch_size, split=split, triangles=triangles)
        elif settings != UNCHANGED:
            own = surface._settings
            size = own[1] and own[1] * settings[0] if patch_size is None else settings[1]
            inputs = surface._inputs
            surface = _rebuild(surface._source, (own[0] * settings[0], size, own[2] + settings[2], triangles or own[3]))
            surface._inputs = inputs
        formulas = {name: _model.optional_parameter(name, given[name], surface) for name in ("kappa", "range", "sigma")}
        stretch = _model.anisotropy(anisotropy, direction, surface)
        model = _core.Model(
            None if beta is None else _checks.number("beta", beta),
            None if nu is None else _checks.number("nu", nu),
            formulas["kappa"],
            formulas["range"],
            formulas["sigma"],
            stretch,
            boundary,
        )
        options = _core.Options(
            optional_whole("level", level),
            optional_whole("degree", degree),
            None if tol is None else _checks.number("tol", tol),
            None if covariance_error is None else _checks.number("covariance_error", covariance_error),
            method,
            optional_whole("sinc_nodes", sinc_nodes),
            splitting,
            noise,
            optional_whole("sqrt_terms", sqrt_terms),
            optional_whole("noise_level", noise_level),
            preconditioner,
            optional_whole("threads", threads),
        )
        model, data = _model.observed(model, observe, surface)
        # A pickle holds what was read, as the caller may change the arrays and the files.
        of_surface = ("scale", "patch_size", "split", "triangles")
        self._arguments = {name: value for name, value in given.items() if name not in of_surface}
        self._arguments.update(formulas, surface=surface, observe=data)
        self._arguments["anisotropy"], self._arguments["direction"] = stretch or (None, None)
        self._prepared = _core.Sampler(surface._core, model, options)
        self._basis, self.parameters = self._prepared.basis, Parameters(*self._prepared.parameters)
        self.tol, self.covariance_error = self._prepared.tol, self._prepared.covariance_error
        self.surface = surface._in_patches(self._basis.surface)
        self._warned: set[str] = set()
        self._warn(self._prepared.warnings)

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(Sampler, **self._arguments), ()

    def __repr__(self) -> str:
        return f"<Sampler on {self.surface}: level {self.level}, degree {self.degree}, {self.dofs} coefficients>"

    @property
    def _solver(self) -> _core.Sampler:
        """A forked child has none of its parent's threads, so it prepares the solver again."""
        if self._prepared.process != os.getpid():
            self._prepared = self._prepared.renewed()
        return self._prepared

    @property
    def noise_size(self) -> int:
        """The number of standard normals that make one sample."""
        return self._prepared.noise_size

    def sample(self, n: int = 1, *, seed: int | None = None, first: int = 0) -> Fields:
        """Samples `first` to `first + n − 1` of the seed's sequence: those of `isofield sample`, to the tolerance.

        The default seed is random, and the result's `seed` tells it. Multiples of sixteen are fastest.
        """
        sequence = _sequence(n, seed, first)
        return _numbered(self._fields(self._solver.sample(*sequence)), *sequence)

    def sample_coupled(self, n: int = 1, *, seed: int | None = None, first: int = 0) -> tuple[Fields, Fields]:
        """Samples, and the same fields on the next coarser level: the pairs of multilevel Monte Carlo."""
        sequence = _sequence(n, seed, first)
        fine, coarse = self._solver.sample_coupled(*sequence)
        below = _core.Basis(self._basis.surface, self.level - 1, self.degree)
        return _numbered(self._fields(fine), *sequence), _numbered(self._fields(coarse, below), *sequence)

    def covariance(self, points: ArrayLike | FilePath) -> Floats:
        """[point, point]: the exact covariance of the samples' values, given any observations."""
        positions = self.surface._points("points", points).reshape(-1, 3)
        matrix, warning = self._solver.covariance(positions.ravel())
        _checks.warn([warning])
        self._warn(self._prepared.warnings)
        return matrix.reshape(len(positions), len(positions))

    def mean(self) -> Fields:
        """One field: zero, or with observations the kriging estimate."""
        return self._fields(self._solver.mean())[0]

    def solve(self, rhs: Parameter) -> Fields:
        """One field: the solution for this right-hand side in place of the white noise."""
        return self._fields(self._solver.solve(_model.parameter("rhs", rhs, self.surface)))[0]

    def modes(self, n: int, *, path: FilePath | None = None, force: bool = False) -> Fields:
        """The `n` leading Karhunen–Loève modes, orthonormal in L², with their eigenvalues as `variances`.

        A sample is the mean plus the sum of √variance · z · mode, with independent standard normal z. The modes hold
        the share `variances.sum() / total_variance` of the variance. With a `path` they are written there, as by
        `isofield modes`, and `force` replaces a file.
        """
        if path is not None:
            protect(_checks.path(path), self.surface._inputs)
            file = self._prepared.write_modes(_checks.path(path), _checks.whole("n", n), bool(force))
            _checks.warn(warning for warning in file.warnings if warning not in self._warned)
            return _of_file(file, path, self.surface)
        rows, variances, total = self._solver.modes(_checks.whole("n", n))
        modes = self._fields(rows)
        modes._variances, modes.total_variance = variances, total
        return modes

    def apply(self, normals: ArrayLike) -> Fields:
        """The fields mean + L z for your own rows z: [count, noise_size]. Standard normal ones give samples."""
        rows = _checks.rows("normals", normals, self.noise_size, "noise_size")
        fields = self._fields(self._solver.apply(rows.ravel()))
        return fields[0] if rows.ndim == 1 else fields

    def apply_transpose(self, weights: ArrayLike, *, points: ArrayLike | FilePath | None = None) -> Floats:
        """[count, noise_size]: Lᵀ w, which turns a gradient by the coefficients into one by the normals of `apply`.

        `weights` is [count, dofs], or with `points` [count, point]: a gradient by the values there.
        """
        if points is None:
            rows = flat = _checks.rows("weights", weights, self.dofs, "dofs")
        else:
            sites = self._basis.at_points(self.surface._points("points", points).ravel())
            _checks.warn([sites.warning])
            rows = _checks.rows("weights", weights, sites.size, "points")
            flat = sites.transpose(rows.ravel())
        gradients = self._solver.apply_transpose(flat.ravel())
        self._warn(self._prepared.warnings)
        return gradients.reshape(*rows.shape[:-1], self.noise_size)

    def write(
        self,
        path: FilePath,
        n: int | None = None,
        *,
        seed: int | None = None,
        first: int | None = None,
        probes: ArrayLike | FilePath = (),
        moments: bool = False,
        transform: str | None = None,
        record: Mapping[str, str] | Iterable[str] | str = (),
        fields: bool = True,
        f32: bool = False,
        resume: bool = False,
        force: bool = False,
    ) -> Fields:
        """Draws samples into an ensemble file, as `isofield sample` does, and opens it. Memory does not grow with `n`.

        Args:
            n, seed, first: As for `sample`. With `resume` their defaults are the file's, and a greater `n` extends it.
            probes: Points at which each sample's values are stored.
            moments: Stores the mean and the variance.
            transform: A formula in x, y, z and u, which the probes and the moments see in place of u.
            record: Numbers to store for each sample, as {"peak": "max(u)"} or ["peak=max(u)"].
            fields: Whether the coefficients are stored, which `f32` does in single precision.
            resume, force: Finish the file if it exists, as after Ctrl-C or a kill, or replace it.
        """
        if resume and force:
            raise ValueError("give resume or force, not both")
        if not resume:
            protect(
                _checks.path(path),
                [*self.surface._inputs, *([_checks.path(probes)] if _checks.is_path(probes) else [])],
            )
        rows = [optional_whole("n", n, 63), optional_whole("first", first, 64), optional_whole("seed", seed, 64)]
        points, kept = self.surface._points("probes", probes).ravel(), [bool(moments), bool(fields), bool(f32)]
        existing = [bool(resume), bool(force)]
        file = self._prepared.write(_checks.path(path), rows, points, transform, _records(record), kept, existing)
        _checks.warn(warning for warning in file.warnings if warning not in self._warned)
        return _of_file(file, path, self.surface)

    def _warn(self, warnings: list[str]) -> None:
        """A call may add to the sampler's warnings, as when another solver takes over. Each is given once."""
        _checks.warn(warning for warning in warnings if warning not in self._warned)
        self._warned.update(warnings)

    def _fields(self, result: tuple[Floats, float], basis: _core.Basis | None = None) -> Fields:
        (coefficients, accuracy), basis = result, basis or self._basis
        self._warn(self._prepared.warnings)
        if accuracy > self.tol:
            cause = "double precision, or the number of terms given, allows no better"
            _checks.warn([f"the accuracy reached is {accuracy:.1e}, not {self.tol:g}: {cause}"])
        fields = _of_rows(self.surface, basis, coefficients.reshape(-1, basis.dofs))
        fields.accuracy, fields.parameters = accuracy, self.parameters
        return fields


def _records(given: Mapping[str, str] | Iterable[str] | str) -> list[tuple[str, str]]:
    if isinstance(given, Mapping):
        return [(str(name), str(quantity)) for name, quantity in given.items()]
    parts = [str(text).partition("=") for text in ([given] if isinstance(given, str) else given)]
    if any(not sign or "(" in name for name, sign, _ in parts):
        raise ValueError('each record needs a name, as in "peak=max(u)"')
    return [(name.strip(), quantity) for name, _, quantity in parts]


def _sequence(n: int, seed: int | None, first: int) -> tuple[int, int, int]:
    count, start = _checks.whole("n", n, 63), _checks.whole("first", first, 64)
    if start + count >= 1 << 64:
        raise ValueError("the samples run past the end of the seed's sequence, at 2**64 - 1: lower first")
    return secrets.randbits(64) if seed is None else _checks.whole("seed", seed, 64), start, count


def _numbered(fields: Fields, seed: int, first: int, count: int) -> Fields:
    fields.seed, fields._indices = seed, np.uint64(first) + np.arange(count, dtype=np.uint64)
    return fields
