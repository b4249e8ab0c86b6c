import numpy as np
import pytest
import torch

import spread_zoo as sz
from spread_zoo.engine.paper import ZETA, perturbed
from spread_zoo.models.scaler import ObjectiveScaler


@pytest.mark.slow
def test_zdt2_keeps_its_front():
    problem = sz.get_problem("zdt2")
    front = sz.solve(problem, 50, preset="paper", steps=70)
    assert front.model == "zdt-group-paper"
    # Seeds give 7 to 19 designs and 6.05 to 6.17. Without repulsion they give one or two, and at most 5.93.
    assert len(front) > 3 and front.hypervolume(problem.ref_point) > 5.97


def test_an_optimum_inside_the_box_is_not_overshot():
    problem = sz.get_problem("dtlz2")
    front = sz.solve(problem, 40, preset="paper", steps=25)
    assert len(front) >= 15 and np.median(np.linalg.norm(front.F, axis=1)) < 1.05


def test_the_perturbation_takes_its_share_of_the_descent_however_long_that_makes_it():
    J, h = np.array([[[1.0, 0.0]], [[0.0, 1.0]]]), np.eye(2)
    delta = np.array([-0.01, 1.0])
    np.testing.assert_allclose(perturbed(h, J, delta, 0.9), [h[0] + 90 * delta, h[1] + ZETA * delta])


@pytest.mark.parametrize(
    ("F", "shift"), [([[0.0, 3.0], [0.5, -1.0], [2.0, 7.0]], 0.5), ([[-1.0, -2.0], [-3.0, 0.0]], 0)]
)
def test_conditions_are_shifted_by_the_least_positive_value(F, shift):
    scaler = ObjectiveScaler.fit(F := np.array(F))
    torch.testing.assert_close(scaler.shifted(scaler(F)), scaler(F + shift), atol=1e-4, rtol=0)


def test_weights_that_predict_noise_are_format_2_and_not_the_default(tmp_path):
    sz.from_pretrained("zdt-group-paper").save_pretrained(tmp_path / "model")
    assert sz.from_pretrained(tmp_path / "model").config["format_version"] == 2
    assert sz.solve("zdt1", 10, steps=1).model == "zdt-group"
