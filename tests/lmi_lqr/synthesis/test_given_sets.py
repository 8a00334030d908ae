"""Designs on a plant set that the user gives."""

import numpy as np
import pytest

import lmi_lqr
import sdpkit
from lmi_lqr import PlantSet

EXAMPLE = lmi_lqr.random_example(2, 1, 2, 60)
FITTED = EXAMPLE.noise.plant_set(EXAMPLE.data)
CENTER = [[1.1, 1.0]]


@pytest.mark.parametrize(
    "how", [{}, {"solver": "cvxopt", "form": "printed"}, {"track": 1}], ids=str
)
def test_each_way_to_give_a_set_has_the_design_of_its_data(how, tmp_path):
    right = lmi_lqr.synthesize(EXAMPLE.data, EXAMPLE.noise, **how).gamma
    by_shape = PlantSet.from_ellipsoid(FITTED.center, FITTED.Gamma, FITTED.M, 2)
    for plants in (FITTED, by_shape, PlantSet.from_psi(FITTED.Psi, 2, 2)):
        design = lmi_lqr.synthesize(plants, **how)
        assert design.gamma == pytest.approx(right, rel=1e-4)
        assert design.promise_kind == "given" and "given" in design.promise
        lmi_lqr.save_design(design, tmp_path / "design.json")
        assert lmi_lqr.load_design(tmp_path / "design.json").promise == design.promise


def test_the_other_entry_points_take_a_set():
    design, lmi = lmi_lqr.synthesize(FITTED), lmi_lqr.build_lmi(FITTED)
    assert lmi_lqr.analyze(design.K, FITTED).gamma == pytest.approx(design.gamma, rel=1e-5)
    assert lmi.design(sdpkit.solve(lmi.model)).gamma == pytest.approx(design.gamma, rel=1e-4)
    assert lmi_lqr.stabilize(FITTED).gamma >= design.gamma


def test_a_set_of_one_plant_is_that_plant():
    known = lmi_lqr.synthesize_model(1.1, 1.0, 1).gamma
    point = PlantSet.from_ellipsoid(CENTER, 0, 1, 1)
    assert lmi_lqr.synthesize(point).gamma == pytest.approx(known, rel=1e-6)
    assert lmi_lqr.synthesize(PlantSet.from_psi(point.Psi, 1, 1)).gamma == pytest.approx(
        known, 1e-5
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PlantSet.from_ellipsoid(CENTER, -1, 1, 0), "empty"),
        (lambda: PlantSet.from_ellipsoid(CENTER, 1, np.ones((2, 2)), 0), "unbounded"),
        (lambda: PlantSet.from_ellipsoid(CENTER, 1, np.diag([1, -1]), 0), "unbounded"),
        (lambda: PlantSet.from_ellipsoid(CENTER, 1, [[1, 0.5], [0, 1]], 0), "symmetric"),
        (lambda: PlantSet.from_ellipsoid(CENTER, np.eye(2), 1, 0), "Gamma"),
        (lambda: PlantSet.from_ellipsoid(np.eye(2), 1, 1, 0), "center"),
        (lambda: PlantSet.from_ellipsoid(CENTER, 1, 1, -1), "delay"),
        (lambda: PlantSet.from_psi(-np.eye(3), 1, 0), "empty"),
        (lambda: PlantSet.from_psi(np.diag([1, -1, 0]), 1, 0), "unbounded"),
        (lambda: PlantSet.from_psi(np.eye(4), 2, 0), "order"),
        (lambda: lmi_lqr.synthesize(FITTED, EXAMPLE.noise), "no noise bound"),
    ],
)
def test_a_bad_set_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_set_with_no_common_gain_is_refused():
    with pytest.raises(lmi_lqr.NotInformative, match="given set"):
        lmi_lqr.synthesize(PlantSet.from_ellipsoid(CENTER, 1.5, 1, 0))
    with pytest.raises(lmi_lqr.NotInformative, match="set-point"):
        lmi_lqr.synthesize(PlantSet.from_ellipsoid([[0.1, 0.1]], 0.04, 1, 0), track=1)
