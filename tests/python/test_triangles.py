"""Whole triangles: their law against dense cotangent matrices, when they are chosen, and values on the mesh itself."""

import shlex
import subprocess

import h5py
import numpy as np
import pytest
from program import command, run
from scipy.linalg import eigh
from surfaces import info
from test_cells import evenly_in_a_triangle, means, write_obj


def grid(side, columns=None):
    """A bent sheet. Its squares alternate their diagonals."""
    xs = np.linspace(0, 1, side + 1) if columns is None else columns
    x, y = (part.ravel() for part in np.meshgrid(xs, np.linspace(0, 1, side + 1)))
    a = np.array([j * len(xs) + i for j in range(side) for i in range(len(xs) - 1)])
    b, c, d, odd = a + 1, a + len(xs) + 1, a + len(xs), (a % 2 == 1)[:, None]
    triangles = np.r_[np.where(odd, np.c_[a, b, c], np.c_[b, c, d]), np.where(odd, np.c_[a, c, d], np.c_[d, a, b])]
    return np.c_[x, y, 0.2 * np.sin(3 * x) * y], triangles


def cotangent_matrices(vertices, triangles):
    mass, stiffness = np.zeros((2, len(vertices), len(vertices)))
    for triangle in triangles:
        for i, j, k in (triangle, np.roll(triangle, 1), np.roll(triangle, 2)):
            left, right = vertices[i] - vertices[k], vertices[j] - vertices[k]
            twice_area = np.linalg.norm(np.cross(left, right))
            stiffness[np.ix_([i, j], [i, j])] += left @ right / twice_area / 2 * np.array([[1, -1], [-1, 1]])
            mass[np.ix_([i, j], [i, j])] += twice_area / 24
    return mass, stiffness


@pytest.mark.parametrize("beta", [0.75, 1, 1.6])
def test_the_covariance_is_that_of_the_cotangent_matrices(tmp_path, beta):
    vertices, triangles = grid(9, np.array([0, 0.1, 0.1002, 0.3, 0.35, 0.6, 0.7, 0.8, 1]))
    vertices[:, 1] += 0.25 * vertices[:, 0] + 0.03 * np.random.default_rng(1).uniform(-1, 1, len(vertices))
    mesh = write_obj(tmp_path / "mesh.obj", vertices, triangles)
    mass, stiffness = cotangent_matrices(vertices, triangles)
    assert (stiffness - np.diag(np.diag(stiffness))).max() > 1, "there are no obtuse triangles"
    values, vectors = eigh(9 * mass + stiffness, mass)
    answer = info(mesh, f"--triangles whole --beta {beta} --kappa 3 --tol 1e-9 --points", mesh)
    assert (answer["dofs"], answer["level"], answer["degree"]) == (len(vertices), 0, 1)
    exact = vectors * values ** (-2 * beta) @ vectors.T
    np.testing.assert_allclose(answer["covariance"], exact, atol=1e-7 * exact.max())


def test_triangles_stay_whole_only_where_they_resolve_the_range(tmp_path):
    vertices, triangles = grid(40)
    mesh = write_obj(tmp_path / "mesh.obj", vertices, triangles)
    whole = info(mesh, "--range 0.5")
    assert (whole["triangles"], whole["dofs"], whole["patches"]) == ("whole", len(vertices), len(triangles))
    for options in ["-j 0", "-p 2", "--patch-size 1", "--split 0", "--noise-level 1", "--triangles split"]:
        split = info(mesh, "--range 0.5", options)
        assert (split["triangles"], split["degree"], split["patches"]) == ("split", 2, 3 * len(triangles)), options
    assert info(mesh, "--range 0.2")["triangles"] == "split"
    assert "leave out --triangles" in run("info sphere --triangles whole", status=2)


def test_a_few_long_faces_are_divided_and_the_run_can_be_repeated_and_resumed(tmp_path):
    vertices, triangles = grid(40, np.r_[np.linspace(0, 0.7, 29), 1])
    mesh, file = write_obj(tmp_path / "mesh.obj", vertices, triangles), tmp_path / "a.h5"
    run("sample", mesh, "--range 0.5 -n 3 -o", file)
    answer = info(file)
    assert answer["triangles"] == "whole" and len(vertices) < answer["dofs"] < 1.6 * len(vertices)
    words = shlex.split(answer["command"])
    assert "--triangles whole --patch-size 0.05" in answer["command"]
    subprocess.run(command() + words[1:], cwd=tmp_path, capture_output=True, check=True)
    with h5py.File(file, "r+") as first:
        rows = first["samples/coefficients"][()]
        first["samples/done"][1], first["samples/coefficients"][1] = 0, 0
    run("sample", mesh, "--range 0.5 --resume -o", file)
    with h5py.File(file) as resumed, h5py.File(tmp_path / words[-1]) as again:
        assert resumed.attrs["triangles"] == "whole"
        np.testing.assert_array_equal(again["samples/coefficients"], rows)
        np.testing.assert_allclose(resumed["samples/coefficients"], rows, atol=1e-5 * abs(rows).max())


@pytest.mark.parametrize("space", ["--triangles whole", "-j 0 -p 1", "-j 1 -p 2"])
def test_means_over_the_meshs_own_faces_are_those_of_its_points(tmp_path, space):
    vertices, triangles = grid(4)
    mesh, file = write_obj(tmp_path / "mesh.obj", vertices, triangles), tmp_path / "a.h5"
    run("sample", mesh, space, "--nu 0.5 --range 0.5 --sigma 1 --seed 3 -o", file)
    points = np.einsum("pc,tcx->tpx", evenly_in_a_triangle(140), vertices[triangles])
    np.savetxt(tmp_path / "points.csv", points.reshape(-1, 3), delimiter=",", header="x,y,z", comments="")
    run("eval", file, "--points", tmp_path / "points.csv", "-o", tmp_path / "points.h5")
    with h5py.File(tmp_path / "points.h5") as values:
        u = values["values"][0].reshape(len(triangles), -1)
    corners = vertices[triangles]
    areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1) / 2
    transforms = {"u": u, "u>0.3": u > 0.3, "exp(u)": np.exp(u), "x*(u>0)": points[..., 0] * (u > 0)}
    for text, expected in (transforms | {"floor(u)+abs(u)": np.floor(u) + abs(u)}).items():
        found, found_areas = means(file, mesh, "" if text == "u" else f"--transform {text}")
        np.testing.assert_allclose(found_areas, areas, rtol=1e-9)
        np.testing.assert_allclose(found[0], expected.mean(axis=1), atol=2e-3 * np.sqrt(np.mean(expected**2)))


def test_thousands_of_faces_on_one_edge_are_joined(tmp_path):
    angles = np.linspace(0, 2 * np.pi, 6000, endpoint=False)
    vertices = np.r_[[[0, 0, 0], [0, 0, 1]], np.c_[np.cos(angles), np.sin(angles), np.full(len(angles), 0.5)]]
    mesh = write_obj(tmp_path / "book.obj", vertices, [[0, 1, 2 + leaf] for leaf in range(len(angles))])
    run("sample", mesh, "--triangles whole --range 20 -o", tmp_path / "a.h5")
    answer = info(tmp_path / "a.h5")
    assert (answer["dofs"], answer["non_manifold_edges"]) == (len(vertices), 1)


def test_short_faces_stay_elements_beside_long_ones(tmp_path):
    vertices, triangles = grid(50, np.r_[np.linspace(0, 0.7, 36), 1])
    # Flat and sheared, so that Delaunay's criterion would flip half of the diagonals.
    vertices = np.c_[vertices[:, 0] + 0.8 * vertices[:, 1], vertices[:, 1], 0 * vertices[:, 2]]
    mesh, file = write_obj(tmp_path / "mesh.obj", vertices, triangles), tmp_path / "a.h5"
    run("sample", mesh, "--range 0.5 -o", file)
    assert info(file)["triangles"] == "whole" and info(file)["patches"] > len(triangles)
    run("eval", file, "--points", mesh, "-o", tmp_path / "points.h5")
    with h5py.File(tmp_path / "points.h5") as values:
        linear = values["values"][0][triangles].mean(axis=1)
    is_short = np.ptp(vertices[triangles, 0], axis=1) < 0.1
    errors = abs(means(file, mesh)[0][0] - linear) / linear.std()
    assert errors[is_short].max() < 1e-3 < errors[~is_short].max()
