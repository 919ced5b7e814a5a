"""`isofield export`, read back by VTK's own readers."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from matplotlib.image import imread
from numpy.typing import NDArray
from program import run
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkUnstructuredGrid
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOHDF import vtkHDFReader
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

Array = NDArray[np.float64]

# A flat triangle of area 1/2, as one patch with a collapsed side.
TRIANGLE = "# nurbs mesh v.2.1\n2 3 1 0 0\nPATCH 1\n1 1\n2 2\n0 0 1 1\n0 0 1 1\n0 1 0 0\n0 0 1 1\n0 0 0 0\n1 1 1 1\n"


def read(path: Path) -> vtkUnstructuredGrid:
    reader = vtkHDFReader() if path.suffix == ".vtkhdf" else vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    return vtkUnstructuredGrid.SafeDownCast(reader.GetOutputDataObject(0))


def numbers(array: object) -> Array:
    return np.array(vtk_to_numpy(array))  # type: ignore[no-untyped-call]


def data(grid: vtkUnstructuredGrid, name: str) -> Array:
    return numbers(grid.GetPointData().GetArray(name))


def area(grid: vtkUnstructuredGrid) -> float:
    sizes = vtkCellSizeFilter()
    sizes.SetInputData(grid)
    sizes.Update()
    return float(numbers(sizes.GetOutput().GetCellData().GetArray("Area")).sum())


@pytest.mark.parametrize(("name", "array"), [("out.vtkhdf", "u"), ("out.vtu", "sample_0")])
def test_the_mesh_is_the_sphere_with_the_exact_solution(harmonic: Path, tmp_path: Path, name: str, array: str) -> None:
    run("export", harmonic, "--resolution 5 --transform u-3*z -o", tmp_path / name)
    grid = read(tmp_path / name)
    points = numbers(grid.GetPoints().GetData())
    assert (len(points), grid.GetNumberOfCells()) == (6 * 32**2 + 2, 6 * 32**2)
    assert area(grid) == pytest.approx(4 * np.pi, rel=1e-3)
    np.testing.assert_allclose(np.linalg.norm(points, axis=1), 1, 1e-13)
    np.testing.assert_allclose(data(grid, array), points @ [1, 2, 0], atol=1e-4)


def test_samples_are_time_steps_beside_the_moments(ensemble: Path, tmp_path: Path) -> None:
    run("export", ensemble, "-o", tmp_path / "all.vtu")
    grid = read(tmp_path / "all.vtu")
    samples = np.array([data(grid, f"sample_{index}") for index in range(10, 15)])
    np.testing.assert_allclose(data(grid, "mean"), samples.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(data(grid, "variance"), samples.var(axis=0, ddof=1), atol=1e-12)

    run("export", ensemble, "--samples 14,10-11 -o", tmp_path / "some.vtkhdf")
    reader = vtkHDFReader()
    reader.SetFileName(str(tmp_path / "some.vtkhdf"))
    reader.UpdateInformation()
    assert reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS()) == (10, 11, 14)
    for index in (14, 10, 11):
        reader.UpdateTimeStep(index)
        step = vtkUnstructuredGrid.SafeDownCast(reader.GetOutputDataObject(0))
        assert np.array_equal(data(step, "u"), samples[index - 10])
        assert np.array_equal(data(step, "variance"), data(grid, "variance"))
        assert area(step) == area(grid)


@pytest.mark.parametrize("name", ["out.vtkhdf", "out.vtu"])
def test_cells_beside_a_collapsed_side_are_triangles(tmp_path: Path, name: str) -> None:
    (tmp_path / "triangle.dat").write_text(TRIANGLE)
    run("sample", tmp_path / "triangle.dat", "-j 2 --kappa 1 -o", tmp_path / "triangle.h5")
    run("export", tmp_path / "triangle.h5", "-o", tmp_path / name)
    grid = read(tmp_path / name)
    assert sorted(grid.GetCell(cell).GetNumberOfPoints() for cell in range(grid.GetNumberOfCells())) == 4 * [3] + 12 * [
        4
    ]
    assert area(grid) == pytest.approx(0.5)


def test_a_file_without_fields_gives_its_moments_only(tmp_path: Path) -> None:
    file = tmp_path / "moments.h5"
    run("sample torus -j 2 --kappa 1 -n 3 --moments --no-fields -o", file)
    for name in ("out.vtkhdf", "out.vtu"):
        run("export", file, "-o", tmp_path / name)
        with h5py.File(file) as stored:
            np.testing.assert_allclose(data(read(tmp_path / name), "mean"), stored["moments/mean"], atol=1e-14)
    assert "the moments" in run("export", file, "-o", tmp_path / "out.png")
    assert "--no-fields" in run("export", file, "--samples 0 --force -o", tmp_path / "out.vtu", status=2)


@pytest.mark.parametrize(("view", "sign"), [("63,53", 1), ("-117,-53", -1)])
def test_a_picture_shows_the_side_that_faces_the_viewer(harmonic: Path, tmp_path: Path, view: str, sign: int) -> None:
    run("export", harmonic, "--size 500x400 --view", view, "-o", tmp_path / "out.png")
    pixels = imread(tmp_path / "out.png")
    assert pixels.shape == (400, 500, 3)
    red, _, blue = pixels[210, 200]
    assert sign * (red - blue) > 0.25


@pytest.mark.parametrize(
    ("options", "name", "expected"),
    [
        ("--resolution 64", "out.vtu", "--resolution"),
        ("--view 10,10", "out.vtu", "for pictures"),
        ("--view 10", "out.png", "AZIMUTH,ELEVATION"),
        ("--size 100000x5", "out.png", "8000"),
        ("--colour-range 1,1", "out.png", "LOW,HIGH"),
        ("--transform exp(v)", "out.png", "column 5"),
        ("--transform 1/(u-u)", "out.vtkhdf", "is inf at"),
        ("", "out.jpg", ".png"),
    ],
)
def test_bad_requests_write_nothing(ensemble: Path, tmp_path: Path, options: str, name: str, expected: str) -> None:
    assert expected in run("export", ensemble, options, "-o", tmp_path / name, status=2)
    assert not any(tmp_path.iterdir())
