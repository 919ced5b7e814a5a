"""What is accepted, and what is said of the rest."""

import pickle

import numpy as np
import pytest

import isofield

VERTICES = np.array([[0, 0, 0], [4, 0, 0], [4, 3, 0], [0, 3, 0], [2, 5, 0]])
FACES = np.array([[0, 1, 2], [0, 2, 3], [3, 2, 4]])


def sampler(**keywords):
    return isofield.Sampler(isofield.Surface.from_mesh(VERTICES, FACES), **{"range": 4, "level": 2, **keywords})


@pytest.mark.parametrize("kind", ["f2", "f4", ">f8", np.longdouble, "i1", "u2", ">i4", "u8"])
def test_any_type_and_memory_order(kind):
    fields = sampler().sample(seed=1)
    for arrange in [np.asfortranarray, lambda array: array.repeat(2, axis=0)[::2], np.ndarray.tolist]:
        vertices, faces = arrange(VERTICES.astype(kind)), arrange(FACES.astype(kind))
        assert isofield.Surface.from_mesh(vertices, faces).area == pytest.approx(16)
        np.testing.assert_array_equal(fields.at(vertices), fields.at(VERTICES))


def test_mixed_faces_grids_and_nothing():
    assert isofield.Surface.from_mesh(VERTICES, [[0, 1, 2, 3], [3, 2, 4]]).area == pytest.approx(16)
    fields = sampler().sample(2)
    assert fields.at(np.ones((4, 5, 3))).shape == (2, 4, 5) and fields[1].at([1, 1, 0]).shape == ()
    assert fields.at([]).shape == (2, 0) and sampler().sample(0).at(VERTICES).shape == (0, 5)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: isofield.Surface("no.stl"), "no such file"),
        (lambda: isofield.Surface(VERTICES), "from_mesh"),
        (lambda: isofield.Surface("sphere", scale=0), "scale"),
        (lambda: isofield.Surface.from_mesh(VERTICES.T, FACES), "transpose"),
        (lambda: isofield.Surface.from_mesh(VERTICES, FACES + 1), r"faces\[2\] has the index 5"),
        (lambda: isofield.Surface.from_mesh(VERTICES, FACES - 1), "index -1"),
        (lambda: isofield.Surface.from_mesh(VERTICES, FACES / 2), "index 0.5"),
        (lambda: isofield.Surface.from_mesh(VERTICES, FACES.ravel()), "shape"),
        (lambda: isofield.Surface.from_mesh(VERTICES * [1, np.nan, 1], FACES), r"vertices\[0, 1\] is nan"),
        (lambda: isofield.Surface.from_mesh(VERTICES * 1j, FACES), "real"),
        (lambda: isofield.Sampler("sphere", range=[1, 2, 3]), "no mesh"),
        (lambda: sampler(range=[1, 2]), r"shape \(5,\)"),
        (lambda: sampler(range=[1, 2, 3, 4, -50]), r"range\[4\] is -50, but must be positive"),
        (lambda: sampler(range="1 +"), "1 +"),
        (lambda: sampler(level=-1), "level"),
        (lambda: sampler(level=20), "level"),
        (lambda: sampler(boundary="free"), "neumann"),
        (lambda: sampler(anisotropy=2), "direction"),
        (lambda: sampler(observe=(VERTICES, [1, 2])), "shape"),
        (lambda: sampler().sample(10**15), "memory"),
        (lambda: sampler().sample(seed=2**64), "seed"),
        (lambda: sampler().apply(np.zeros((2, 3))), "noise_size"),
        (lambda: sampler().sample().at([[0, 0, np.inf]]), "finite"),
        (lambda: sampler().sample().mesh(30), "resolution"),
        (lambda: sampler(anisotropy=2, direction=[]), "three components"),
        (lambda: sampler().sample().picture(size=300), "width, height"),
        (lambda: sampler().sample().picture("a.jpg"), "must end in .png"),
        (lambda: sampler().sample().cell_means(VERTICES), "faces is missing"),
        (lambda: np.asarray(sampler().sample()), "not an array"),
        (lambda: isofield.Surface.from_mesh(np.ones((30, 3)), [list(range(28))] * 3), "transpose"),
        (lambda: isofield.Surface.from_mesh(np.ones((30, 3)), np.array([range(28)] * 2)), "transpose"),
        (lambda: isofield.Surface.from_mesh(VERTICES, [[3, 0, 1, 2]] * 30), "number of its corners"),
        (lambda: isofield.open(__file__), "not an ensemble"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_a_pickle_keeps_its_numbers_or_refuses(tmp_path):
    ranges = np.full(5, 4.0)
    first = sampler(range=ranges)
    ranges *= 2
    second = pickle.loads(pickle.dumps(first))
    np.testing.assert_array_equal(second.sample(seed=1).coefficients, first.sample(seed=1).coefficients)
    pickled = pickle.dumps(first.write(tmp_path / "a.h5", 2, seed=1))
    assert pickle.loads(pickled).seed == 1
    first.write(tmp_path / "a.h5", 2, seed=2, force=True)
    with pytest.raises(ValueError, match="replaced"):
        pickle.loads(pickled)


def test_a_file_keeps_the_parameters_and_the_plane(tmp_path):
    drawn = sampler(nu=2, sigma=3).write(tmp_path / "a.h5", 1, seed=1)
    opened = isofield.open(tmp_path / "a.h5")
    assert opened.parameters == sampler(nu=2, sigma=3).parameters == pytest.approx((1.5, 2, 1, 4, 3))
    assert sampler(range="4 + x").parameters == (1, 1, None, None, None)
    np.testing.assert_allclose(opened.at(VERTICES[:, :2]), drawn.at(VERTICES))
    np.testing.assert_allclose(drawn.cell_means(faces=FACES[:2]), drawn.cell_means()[:, :2])


def test_warnings_point_at_the_caller():
    with pytest.warns(isofield.IsofieldWarning, match="does not resolve") as caught:
        fields = sampler(range=0.01).sample()
    assert caught[0].filename == __file__
    with pytest.warns(isofield.IsofieldWarning, match="far from the surface"):
        fields.at([[0, 0, 100]])
