"""A Monte Carlo study: the covariance error, records, and more samples."""

import pickle

import numpy as np
import pytest

import isofield

pytestmark = pytest.mark.filterwarnings("ignore::isofield.IsofieldWarning")


def test_a_file_and_a_pickle_have_the_space_that_the_sampler_chose(tmp_path):
    sampler = isofield.Sampler("sphere", nu=2, range=1, sigma=1, covariance_error=0.02)
    assert 0.002 < sampler.covariance_error <= 0.02 and sampler.tol > 1e-4
    expected = sampler.sample(2, seed=1).coefficients
    for other in [sampler.write(tmp_path / "a.h5", 2, seed=1), pickle.loads(pickle.dumps(sampler)).sample(2, seed=1)]:
        assert np.linalg.norm(other.coefficients - expected) < 4 * sampler.tol * np.linalg.norm(expected)
    assert isofield.Sampler("sphere", nu=2, range=1, covariance_error=0.02, tol=1e-6).tol == 1e-6
    with pytest.raises(ValueError, match="out of reach.*`level`"):
        isofield.Sampler("sphere", covariance_error=0.001, level=1)


def test_records_and_formulas_agree_with_numpy(tmp_path):
    sampler = isofield.Sampler("torus", nu=1, range=2, sigma=1, level=2, degree=1)
    record = {"mass": "integral(exp(u) * x^2)", "peak": "max(u)"}
    sampler.write(tmp_path / "a.h5", 5, seed=1, record=record)
    fields = sampler.write(tmp_path / "a.h5", 20, record=[f"{k}={v}" for k, v in record.items()], resume=True)
    mass = fields.integrate(lambda points, u: np.exp(u) * points[:, 0] ** 2)
    peak = fields.coefficients.max(axis=1)
    assert len(fields) == 20
    np.testing.assert_allclose([fields.records["mass"], fields.integrate("exp(u) * x^2")], [mass, mass], rtol=1e-12)
    np.testing.assert_allclose([fields.records["peak"], fields.integrate("max(u)")], [peak, peak], rtol=1e-12)
    np.testing.assert_allclose(fields.integrate("max(u, 0)"), fields.integrate(lambda _, u: np.maximum(u, 0)))
    assert fields[7].records["peak"] == fields.records["peak"][7]
    assert (fields[7].integrate("u").shape, fields[:0].integrate("u").shape) == ((), (0,))
    for formula, phrase in [("log(u)", "not finite"), ("v", "unknown name"), (3, "a formula or a function")]:
        with pytest.raises(ValueError, match=phrase):
            fields.integrate(formula)
    with pytest.raises(ValueError, match="needs a name"):
        sampler.write(tmp_path / "b.h5", record="max(u)")
