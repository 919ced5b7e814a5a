"""Pickles outlive their files, and no output replaces an input."""

import pickle

import numpy as np
import pytest

import isofield

pytestmark = pytest.mark.filterwarnings("ignore::isofield.IsofieldWarning")

NODES = "1, 0, 0, 0\n2, 1, 0, 0\n3, 1, 1, 0\n4, 0, 1, 0\n"
FILES = {
    "mesh.inp": "*NODE\n*INCLUDE, INPUT=nodes.inp\n*ELEMENT, TYPE=S3\n1, 1, 2, 3\n2, 1, 3, 4\n",
    "nodes.inp": NODES,
    "table.csv": "x,y,z,range,e_x,e_y,e_z\n0,0,0,0.5,1,0,0\n1,0,0,0.6,1,1,0\n0,1,0,0.7,0,1,0\n",
    "data.csv": "x,y,z,value,error\n0.5,0.5,0,2,0.1\n",
}


@pytest.mark.parametrize("change", ["edited", "deleted"])
def test_pickles_carry_their_data(tmp_path, monkeypatch, change):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    model = {"range": "@table.csv:range", "anisotropy": 2, "direction": "@table.csv:e", "observe": "data.csv"}
    surface, sampler = isofield.Surface("mesh.inp"), isofield.Sampler("mesh.inp", sigma="1 + x", split=1, **model)
    fields = sampler.sample(2, seed=1)
    values, means = fields.at([[0.3, 0.4, 0]]), fields.cell_means()
    plain = isofield.Sampler(surface, range=0.3).sample(seed=1).coefficients
    for name, text in FILES.items():
        (tmp_path / name).write_text(text.replace("1, 0", "3, 0").replace("0.", "1."))
        if change == "deleted":
            (tmp_path / name).unlink()

    surface, sampler, copies = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps((surface, sampler, fields)))))
    assert surface.area == pytest.approx(1) and surface.vertices.max() == 1
    assert np.array_equal(isofield.Sampler(surface, range=0.3).sample(seed=1).coefficients, plain)
    assert np.array_equal(sampler.sample(2, seed=1).coefficients, fields.coefficients)
    assert np.array_equal(copies.at([[0.3, 0.4, 0]]), values) and np.array_equal(copies.cell_means(), means)


def test_a_pickle_notices_a_file_that_differs_only_in_a_formula(tmp_path):
    def write(sigma):
        return isofield.Sampler("cube", level=1, sigma=sigma).write(tmp_path / "e.h5", 2, seed=1, force=True)

    pickled = pickle.dumps(write("1 + x"))
    assert len(pickle.loads(pickled)) == 2
    write("1 + y")
    with pytest.raises(ValueError, match="was replaced"):
        pickle.loads(pickled)


def test_no_output_replaces_an_input(tmp_path):
    file, link, patches = tmp_path / "e.h5", tmp_path / "e.png", tmp_path / "cube.dat"
    fields = isofield.Sampler("cube", level=1).write(file, 1)
    fields.surface.save(patches)
    link.symlink_to(file)
    before = file.read_bytes()
    for call, phrase in [
        (lambda: fields.picture(file), "is an input"),
        (lambda: fields.picture(link), "is an input"),
        (lambda: isofield.Sampler("cube", level=1).sample().picture(link), "HDF5"),
        (lambda: isofield.open(file).surface.save(file, force=True), "is an input"),
        (lambda: isofield.Surface(patches).save(patches, force=True), "is an input"),
        (lambda: isofield.Sampler(file, level=1).write(file, 1, force=True), "is an input"),
        (lambda: isofield.Sampler(file, level=1).modes(1, path=file, force=True), "is an input"),
    ]:
        with pytest.raises(ValueError, match=phrase):
            call()
    assert file.read_bytes() == before
