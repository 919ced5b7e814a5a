"""`isofield eval`, against exact solutions and scipy's splines."""

import resource
import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.typing import NDArray
from program import command, run
from scipy.interpolate import NdBSpline
from scipy.special import ndtr

Array = NDArray[np.float64]


def table(folder: Path, points: Array, header: str = "x,y,z") -> Path:
    np.savetxt(folder / "points.csv", points, delimiter=",", header=header, comments="")
    return folder / "points.csv"


def on_sphere(count: int) -> Array:
    points = np.random.default_rng(1).normal(size=(count, 3))
    return np.asarray(points / np.linalg.norm(points, axis=1, keepdims=True))


def evaluate(file: Path, points: Path, options: str = "") -> Array:
    output = points.with_name("values.h5")
    run("eval", file, "--points", points, options, "--force -o", output)
    with h5py.File(output) as values:
        return np.asarray(values["values"])


def test_values_are_those_of_the_stored_spline(tmp_path: Path) -> None:
    run("sample square -j 3 -p 3 -n 2 --seed 1 -o", tmp_path / "square.h5")
    xy = np.vstack([np.random.default_rng(2).random((200, 2)), np.array([[0, 0], [1, 1], [0.5, 1]])])
    values = evaluate(tmp_path / "square.h5", table(tmp_path, np.pad(xy, ((0, 0), (0, 1)))))
    knots = np.pad(np.linspace(0, 1, 9), 3, mode="edge")
    with h5py.File(tmp_path / "square.h5") as file:
        for row in range(2):
            spline = NdBSpline((knots, knots), file["samples/coefficients"][row][file["space/dof_map"][0]].T, 3)
            np.testing.assert_allclose(values[row], spline(xy), atol=1e-10)


def test_latitude_and_longitude_find_the_exact_solution(harmonic: Path, tmp_path: Path) -> None:
    points = on_sphere(500)
    degrees = np.degrees([np.arcsin(points[:, 2]), np.arctan2(points[:, 1], points[:, 0])]).T
    np.testing.assert_allclose(
        evaluate(harmonic, table(tmp_path, degrees, "lat,lon"))[0], points @ [1, 2, 3], atol=1e-4
    )


def test_a_mesh_keeps_its_vertex_order(harmonic: Path, tmp_path: Path) -> None:
    # The second vertex is in no face, and the last repeats the first.
    (tmp_path / "mesh.obj").write_text("v 0 0 1\nv -1 0 0\nv 0 1 0\nv 1 0 0\nv 0 0 1\nf 4 3 1\nf 5 3 4\n")
    np.testing.assert_allclose(evaluate(harmonic, tmp_path / "mesh.obj")[0], [3, -1, 2, 1, 3], atol=1e-4)


def test_csv_holds_the_same_bits_across_blocks(tmp_path: Path) -> None:
    run("sample sphere -j 0 -p 1 --kappa 0.3 -n 700 --seed 1 -o", tmp_path / "many.h5")
    points = on_sphere(3100)
    run("eval", tmp_path / "many.h5", "--points", table(tmp_path, points), "-o", tmp_path / "values.CSV")
    columns = np.loadtxt(tmp_path / "values.CSV", delimiter=",", skiprows=1)
    assert np.array_equal(columns[:, :3], points)
    assert np.array_equal(columns[:, 3:].T, evaluate(tmp_path / "many.h5", tmp_path / "points.csv"))


def test_samples_are_named_by_their_index(ensemble: Path, tmp_path: Path) -> None:
    points = table(tmp_path, on_sphere(4))
    run("eval", ensemble, "--points", points, "--samples 14,10-11 -o", tmp_path / "some.csv")
    assert (tmp_path / "some.csv").read_text().startswith("x,y,z,sample_14,sample_10,sample_11\n")
    assert np.array_equal(evaluate(ensemble, points, "--samples 14,10-11"), evaluate(ensemble, points)[[4, 0, 1]])
    assert "10-14" in run("eval", ensemble, "--points", points, "--samples 0 -o", tmp_path / "none.csv", status=2)


def test_transforms(ensemble: Path, tmp_path: Path) -> None:
    points = on_sphere(5000)
    u = evaluate(ensemble, table(tmp_path, points))
    expected = {"exp(u)": np.exp(u), "normcdf(u)": ndtr(u), "u>0.1": u > 0.1, "-u+2*z": 2 * points[:, 2] - u}
    for formula, values in expected.items():
        np.testing.assert_allclose(evaluate(ensemble, tmp_path / "points.csv", f"--transform {formula}"), values, 1e-13)


@pytest.mark.parametrize("name", ["out.csv", "out.h5"])
def test_an_undefined_transform_names_the_point_and_harms_nothing(harmonic: Path, tmp_path: Path, name: str) -> None:
    points = table(tmp_path, np.array([[0.0, 0.0, 1.0], [0.0, -1.0, 0.0]]))
    (tmp_path / name).write_text("earlier")
    message = run("eval", harmonic, "--points", points, "--transform log(u) --force -o", tmp_path / name, status=2)
    assert "NaN at (0.0, -1.0, 0.0)" in message
    assert (tmp_path / name).read_text() == "earlier"
    assert {path.name for path in tmp_path.iterdir()} == {name, "points.csv"}


def test_only_far_points_draw_a_warning(harmonic: Path, tmp_path: Path) -> None:
    for radius, warns in [(1.0, False), (6371.0, True)]:
        points = table(tmp_path, radius * on_sphere(10))
        assert ("warning" in run("eval", harmonic, "--points", points, "--force -o", tmp_path / "out.csv")) == warns


def test_unfinished_rows_are_left_out_or_refused(ensemble: Path, tmp_path: Path) -> None:
    partial, points = Path(shutil.copy(ensemble, tmp_path)), table(tmp_path, on_sphere(3))
    with h5py.File(partial, "r+") as file:
        file["samples/done"][:] = [0, 1, 0, 1, 1]
    assert "only 3 of its 5" in run("eval", partial, "--points", points, "-o", tmp_path / "out.h5")
    with h5py.File(tmp_path / "out.h5") as file:
        assert list(file["index"]) == [11, 13, 14]
        assert np.array_equal(file["values"], evaluate(ensemble, points)[[1, 3, 4]])
    assert "sample 12" in run("export", partial, "--samples 11-13 -o", tmp_path / "out.vtu", status=2)
    with h5py.File(partial, "r+") as file:
        file["samples/done"][:] = 0
    assert "no finished sample" in run("export", partial, "-o", tmp_path / "out.png", status=2)


def test_existing_files_and_inputs_are_safe(ensemble: Path, tmp_path: Path) -> None:
    copy, points = Path(shutil.copy(ensemble, tmp_path)), table(tmp_path, on_sphere(3))
    (tmp_path / "link.h5").symlink_to(copy)
    (tmp_path / "old.csv").write_text("earlier")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for options, name, expected in [
        ("", "old.csv", "--force"),
        ("--force", copy.name, "is an input"),
        ("--force", "link.h5", "is an input"),
        ("--force", points.name, "is an input"),
        ("", "absent/out.csv", "create the folder"),
        ("", "out.txt", ".csv"),
    ]:
        assert expected in run("eval", copy, "--points", points, options, "-o", tmp_path / name, status=2)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("name", ["out.csv", "out.h5"])
def test_a_write_that_fails_leaves_nothing(ensemble: Path, tmp_path: Path, name: str) -> None:
    result = subprocess.run(
        command("eval", ensemble, "--points", table(tmp_path, on_sphere(2000)), "-o", tmp_path / name),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000)),
        capture_output=True,
        text=True,
        check=False,
    )
    assert (result.returncode, result.stderr.count("\n")) == (1, 1), result.stderr
    assert "cannot write" in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["points.csv"]
