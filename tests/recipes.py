"""Runs the commands of docs/recipes.md and monte-carlo.md on its own files: `python tests/recipes.py PROGRAM`."""

import base64
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
import vtk
from scipy.spatial import ConvexHull
from vtk.util.numpy_support import numpy_to_vtk

PAGES = [Path(__file__).parent.parent / "docs" / name for name in ("recipes.md", "monte-carlo.md")]
# Open MPI on one machine, whatever its cores and its user, with its messages on loopback.
MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_oob_tcp_if_include": "lo",
}
# mpirun listens on every address, so it gets a network with loopback alone wherever the system allows that.
ISOLATION = [
    "unshare",
    "--map-root-user",
    "--net",
    "sh",
    "-c",
    'PATH=$PATH:/usr/sbin ip link set lo up && exec "$@"',
    "sh",
]


def gmsh(folder, name, shapes, *arguments):
    (folder / "model.geo").write_text('SetFactory("OpenCASCADE");\n' + shapes)
    subprocess.run(["gmsh", "model.geo", *arguments, "-o", name], cwd=folder, check=True, capture_output=True)


def ball(count):
    """Evenly spread points of the unit sphere, and triangles between them."""
    z, angle = 1 - (2 * np.arange(count) + 1) / count, np.arange(count) * np.pi * (3 - np.sqrt(5))
    points = np.column_stack([np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z])
    return points, ConvexHull(points).simplices


def write_cortex(path):
    points, triangles = ball(600)
    points = 50 * points * (1 + 0.08 * np.sin(6 * points[:, :1]))
    arrays = [("POINTSET", "FLOAT32", points.astype("<f4")), ("TRIANGLE", "INT32", triangles.astype("<i4"))]
    text = "".join(
        f'<DataArray Intent="NIFTI_INTENT_{intent}" DataType="NIFTI_TYPE_{kind}" ArrayIndexingOrder="RowMajorOrder" '
        f'Dimensionality="2" Dim0="{len(values)}" Dim1="3" Encoding="Base64Binary" Endian="LittleEndian">'
        f"<Data>{base64.b64encode(values.tobytes()).decode()}</Data></DataArray>"
        for intent, kind, values in arrays
    )
    path.write_text(f'<?xml version="1.0"?><GIFTI Version="1.0" NumberOfDataArrays="2">{text}</GIFTI>')


def write_heart(path):
    points, triangles = ball(300)
    grid, nodes = vtk.vtkUnstructuredGrid(), vtk.vtkPoints()
    nodes.SetData(numpy_to_vtk(points * [20, 20, 30], deep=True))
    grid.SetPoints(nodes)
    for triangle in triangles:
        grid.InsertNextCell(vtk.VTK_TRIANGLE, 3, triangle.tolist())
    for name, values in [("scar", 1 + np.exp(2 * points[:, 0] - 2)), ("fibres", np.cross(points, [0, 0, 1]))]:
        array = numpy_to_vtk(values, deep=True)
        array.SetName(name)
        grid.GetPointData().AddArray(array)
    writer = vtk.vtkXMLUnstructuredGridWriter()
    writer.SetFileName(str(path))
    writer.SetInputData(grid)
    writer.Write()


def write_table(path, header, rows):
    np.savetxt(path, rows, delimiter=",", header=header, comments="")


def make_inputs(folder):
    drilled = "Box(1) = {0, 0, 0, 30, 20, 10};\nCylinder(2) = {15, 10, -1, 0, 0, 12, 4};\n"
    gmsh(folder, "part.step", drilled + "BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;}\n", "-0")
    gmsh(folder, "plate.msh", "Rectangle(1) = {0, 0, 0, 2, 1, 0.2};\n", "-2", "-clmax", "0.15")
    write_cortex(folder / "cortex.gii")
    write_heart(folder / "heart.vtu")
    stations = [[lat, 37 * lat % 360, 2 * np.sin(lat / 20), 0.3 * (lat % 2)] for lat in range(-70, 80, 5)]
    write_table(folder / "stations.csv", "lat,lon,value,error", stations)
    write_table(folder / "grid.csv", "lat,lon", [[lat, lon] for lat in range(-90, 91, 10) for lon in range(0, 360, 10)])
    write_table(folder / "cities.csv", "lat,lon", [[47.6, 7.6], [-33.9, 18.4]])
    write_table(folder / "sensors.csv", "x,y,z", [[2.5, 0, 0], [0, 1.5, 0]])


def check_results(folder):
    def read(name, dataset):
        with h5py.File(folder / name) as file:
            return file[dataset][()]

    for name in ["part.vtkhdf", "rough.stl", "nodes.vtu", "fibrosis.vtu", "earth.png", "statistics.vtu"]:
        assert (folder / name).stat().st_size > 1000, name
    assert 0.9 < read("cells.h5", "values").mean() < 1.2
    assert read("vertices.h5", "values").shape == (16, 600)
    # The station at 0°N 0°E is exact, and has the value 0.
    assert np.allclose(read("temperatures.h5", "values")[:, 9 * 36], 14, atol=1e-4)
    assert read("statistics.h5", "probes/values").shape == (192, 2)
    assert abs(read("statistics.h5", "moments/mean").mean() - np.exp(0.5)) < 0.15
    # The sphere's area times the normal probability above 1.
    assert abs(read("study.h5", "records/area").mean() - 1.994) < 0.08


def main(program):
    can_isolate = subprocess.run([*ISOLATION, "true"], capture_output=True, check=False).returncode == 0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        make_inputs(folder)
        (folder / "bin").mkdir()
        (folder / "bin" / "isofield").symlink_to(Path(program).resolve())
        environment = {**os.environ, **MPI, "PATH": f"{folder / 'bin'}{os.pathsep}{os.environ['PATH']}"}
        for block in re.findall(r"```sh\n(.*?)```", "".join(page.read_text() for page in PAGES), re.DOTALL):
            command = [*(ISOLATION if can_isolate else []), "sh", "-eux", "-c", block]
            subprocess.run(command, cwd=folder, env=environment, check=True, timeout=600)
        check_results(folder)


if __name__ == "__main__":
    main(sys.argv[1])
