"""The package against the program, and against exact answers. ISOFIELD names the program."""

import os
import pickle
import shlex
import subprocess

import h5py
import numpy as np
import pytest
from scipy.special import eval_legendre

import isofield

pytestmark = pytest.mark.filterwarnings("ignore::isofield.IsofieldWarning")
POINTS = np.array([[0, 0, 1], [0.6, 0, 0.8], [0, -1, 0]])


def grid(count):
    x, y = np.meshgrid(np.linspace(0, 2, count), np.linspace(0, 1, count))
    corners = np.arange(count * count).reshape(count, count)
    a, b, c, d = (part.ravel() for part in (corners[:-1, :-1], corners[:-1, 1:], corners[1:, 1:], corners[1:, :-1]))
    return np.c_[x.ravel(), y.ravel()], np.r_[np.c_[a, b, c], np.c_[a, c, d]]


@pytest.mark.parametrize(
    "keywords",
    [
        {"nu": 0.5, "range": 1, "sigma": 2, "level": 2, "degree": 3},
        {"beta": 0.8, "kappa": "2 + x", "method": "sinc", "level": 2, "noise_level": 3, "split": 1, "scale": 0.5},
        {"anisotropy": 3, "direction": "1,y,0", "boundary": "dirichlet", "noise": "sqrt", "level": 3, "threads": 1},
    ],
)
def test_the_samples_are_those_of_the_program(tmp_path, keywords):
    options = [f"--{name.replace('_', '-')}={value}" for name, value in keywords.items()]
    path = tmp_path / "a.h5"
    command = [os.environ["ISOFIELD"], "sample", "square", *options, "-n3", "--first=5", "--seed=9", "-o", path]
    subprocess.run(command, check=True, capture_output=True)
    fields, stored = isofield.Sampler("square", **keywords).sample(3, seed=9, first=5), isofield.open(path)
    with h5py.File(path) as file:
        np.testing.assert_array_equal(stored.coefficients, file["samples/coefficients"])
    np.testing.assert_allclose(fields.coefficients, stored.coefficients, atol=1e-5 * abs(stored.coefficients).max())
    assert stored.seed == fields.seed == 9 and list(stored.indices) == list(fields.indices) == [5, 6, 7]


def test_covariance_and_modes_on_the_sphere():
    sampler = isofield.Sampler("sphere", beta=2, kappa=2, level=3, degree=3)
    degrees = np.arange(60)
    spectrum = (4.0 + degrees * (degrees + 1)) ** -4
    exact = eval_legendre(degrees, (POINTS @ POINTS.T)[..., None]) @ ((2 * degrees + 1) / (4 * np.pi) * spectrum)
    np.testing.assert_allclose(sampler.covariance(POINTS), exact, rtol=1e-3)
    modes = sampler.modes(9)
    np.testing.assert_allclose(modes.variances, spectrum[[0, 1, 1, 1, 2, 2, 2, 2, 2]], rtol=1e-4)
    np.testing.assert_allclose(modes.integrate(lambda _, u: u * u), 1, rtol=1e-5)
    assert modes[1:4].variances.shape == (3,) and modes.total_variance == pytest.approx(4 * np.pi * exact[0, 0], 1e-2)


def test_own_normals_and_the_transpose():
    sampler = isofield.Sampler("sphere", nu=1.5, range=2, level=2, tol=1e-9)
    gradients = sampler.apply_transpose(np.eye(3), points=POINTS)
    np.testing.assert_allclose(gradients @ gradients.T, sampler.covariance(POINTS), rtol=1e-6)
    random = np.random.default_rng(1)
    normals, weights = random.normal(size=sampler.noise_size), random.normal(size=sampler.dofs)
    assert sampler.apply(normals).coefficients @ weights == pytest.approx(normals @ sampler.apply_transpose(weights))


def test_observations_are_reproduced(tmp_path):
    (tmp_path / "data.csv").write_text("lat,lon,value\n90,0,1.5\n0,-90,-1\n")
    for data in [(POINTS[::2], [1.5, -1]), tmp_path / "data.csv"]:
        sampler = isofield.Sampler("sphere", range=1, sigma=1, level=3, observe=data)
        np.testing.assert_allclose(sampler.sample(2, seed=1).at(tmp_path / "data.csv"), [[1.5, -1]] * 2, atol=1e-4)
    noisy = isofield.Sampler("sphere", range=1, sigma=1, level=3, observe=(POINTS[:1], [2], 1))
    prior = isofield.Sampler("sphere", range=1, sigma=1, level=3).covariance(POINTS[0])[0, 0]
    assert noisy.mean().at(POINTS[0]) == pytest.approx(2 * prior / (prior + 1), rel=1e-4)


def test_coupled_levels_are_one_field():
    fine, coarse = isofield.Sampler("sphere", nu=2, range=2, sigma=1, level=4).sample_coupled(2, seed=3)
    assert (fine.level, coarse.level) == (4, 3)
    assert 0 < abs(fine.at(POINTS) - coarse.at(POINTS)).max() < 0.05


def test_arrays_on_the_vertices_are_the_formulas_that_they_sample(tmp_path):
    vertices, faces = grid(5)
    x, y = vertices.T
    path = tmp_path / "a.obj"
    path.write_text("".join([f"v {a} {b} 0\n" for a, b in vertices] + [f"f {a} {b} {c}\n" for a, b, c in faces + 1]))
    keywords = {"level": 1, "anisotropy": 2}
    formulas = isofield.Sampler(path, range="1 + x/2", sigma="1 + y", direction=(1, 1, 0), **keywords)
    for surface in [isofield.Surface.from_mesh(vertices, faces), isofield.Surface(path)]:
        np.testing.assert_array_equal(surface.faces, faces)
        arrays = isofield.Sampler(surface, range=1 + x / 2, sigma=1 + y, direction=[[1, 1, 0]] * len(x), **keywords)
        np.testing.assert_allclose(arrays.sample(seed=1).at(vertices), formulas.sample(seed=1).at(path), atol=1e-4)


def test_meshes_means_and_pictures():
    vertices, faces = grid(4)
    fields = isofield.Sampler(isofield.Surface.from_mesh(vertices, faces), range=1, sigma=1, level=2).sample(3, seed=1)
    means = fields.cell_means(transform="exp(u)")
    np.testing.assert_allclose(2 * means.mean(axis=1), fields.integrate(lambda _, u: np.exp(u)), rtol=2e-3)
    np.testing.assert_allclose(fields[1].cell_means(vertices, [[0, 3, 15, 12]]), fields[1].integrate() / 2, atol=2e-3)
    nodes, triangles, values = fields.mesh(1)
    assert triangles.max() == len(nodes) - 1
    np.testing.assert_allclose(values, fields.at(nodes), atol=1e-9)
    np.testing.assert_allclose(fields[0].mesh(1, displace=True).vertices[:, 2], values[0])
    assert fields._repr_png_().startswith(b"\x89PNG") and fields[0]._repr_png_() != fields._repr_png_()
    np.testing.assert_allclose(fields.with_coefficients(2 * fields.coefficients).at(nodes), 2 * values, atol=1e-9)


def test_ensemble_files(tmp_path):
    sampler, path = isofield.Sampler("sphere", range=2, sigma=1, level=2), tmp_path / "a.h5"
    written = sampler.write(path, 5, seed=2, probes=POINTS, moments=True)
    np.testing.assert_allclose(written.coefficients, sampler.sample(5, seed=2).coefficients, atol=1e-4)
    stored = isofield.open(path)
    np.testing.assert_allclose(stored[[4, 0]].probe_values, written.at(POINTS)[[4, 0]], atol=1e-12)
    np.testing.assert_allclose(stored.moments.variance, stored.mesh().values.var(axis=0, ddof=1), atol=1e-10)
    with pytest.raises(ValueError, match="exists"):
        sampler.write(path)
    assert len(sampler.write(path, probes=POINTS, moments=True, resume=True)) == 5
    modes = sampler.modes(4, path=path.with_name("modes.h5"))
    np.testing.assert_allclose(modes.variances, sampler.modes(4).variances, rtol=1e-5)
    assert modes.variances.sum() < modes.total_variance
    isofield.Surface(path).save(tmp_path / "a.dat")
    assert isofield.Surface(tmp_path / "a.dat", scale=2).area == pytest.approx(16 * np.pi)


def test_the_program_repeats_a_file_whose_mesh_came_from_arrays(tmp_path):
    surface = isofield.Surface.from_mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]], scale=2)
    fields = isofield.Sampler(surface, range=2, level=2).write(tmp_path / "a.h5", 2, seed=3)
    info = subprocess.check_output([os.environ["ISOFIELD"], "info", "a.h5"], cwd=tmp_path, text=True)
    words = shlex.split(next(line for line in info.splitlines() if line.startswith("repeat")))
    subprocess.run([os.environ["ISOFIELD"], *words[2:]], cwd=tmp_path, check=True, capture_output=True)
    np.testing.assert_allclose(isofield.open(tmp_path / words[-1]).coefficients, fields.coefficients, atol=1e-6)


def test_a_fine_mesh_is_sampled_on_its_own_triangles(tmp_path):
    vertices, faces = grid(41)
    surface, model = isofield.Surface.from_mesh(vertices, faces), {"range": 1, "sigma": 1}
    assert (surface.triangles, surface.patches) == (None, 3 * len(faces))
    sampler = isofield.Sampler(surface, **model)
    assert (sampler.surface.triangles, sampler.surface.patches) == ("whole", len(faces))
    fields = sampler.sample(2, seed=1)
    values = fields.at(surface.vertices)
    np.testing.assert_allclose(np.sort(values), np.sort(fields.coefficients), atol=1e-12)
    np.testing.assert_allclose(fields.cell_means(), values[:, faces].mean(axis=-1), atol=1e-12)

    sampler.write(tmp_path / "a.h5", 2, seed=1)
    for other in [
        isofield.Sampler(surface, triangles="whole", **model).sample(2, seed=1),
        pickle.loads(pickle.dumps(sampler)).sample(2, seed=1),
        pickle.loads(pickle.dumps(fields)),
        sampler.write(tmp_path / "a.h5", 2, resume=True),
        isofield.Sampler(isofield.open(tmp_path / "a.h5").surface, triangles="whole", **model).sample(2, seed=1),
    ]:
        np.testing.assert_allclose(other.at(surface.vertices), values, atol=1e-5)
    for keywords in [{"degree": 2}, {"level": 0}, {"triangles": "split"}]:
        assert isofield.Sampler(surface, **keywords, **model).surface.patches == 3 * len(faces)
    with pytest.raises(ValueError, match="'whole', 'split' or None"):
        isofield.Sampler(surface, triangles="half")
