"""The inverse models of the zoo, through `Predictor`."""

import numpy as np
import pandas as pd
import pytest

import spread_zoo as sz
from spread_zoo.benchmarks.catalogue import FAMILIES
from spread_zoo.pareto.indicators import hypervolume


@pytest.mark.parametrize("kind", ["vae", "ddpm"])
@pytest.mark.parametrize("name", FAMILIES)
def test_more_weight_on_an_objective_gives_a_design_that_is_better_in_it(name, kind):
    family, model = sz.get_family(name), sz.from_pretrained(f"{name}-{kind}")
    task = 0.37 * family.tasks.low + 0.63 * family.tasks.high
    for j, corner in enumerate(np.eye(family.n_obj)):
        weights = np.repeat([share * corner + (1 - share) * (1 - corner) for share in (0.1, 0.95)], 9, axis=0)
        light, heavy = np.median(family.at(task).evaluate(model.predict(task, weights))[:, j].reshape(2, 9), axis=1)
        assert heavy < light


@pytest.mark.parametrize("kind", ["vae", "ddpm"])
def test_pdtlz2_is_near_its_known_limit(kind):
    F = sz.get_family("pdtlz2").at(0.873).evaluate(sz.from_pretrained(f"pdtlz2-{kind}").predict(0.873))
    assert 3.19 <= hypervolume(F, np.array([2.0, 2.0])) <= 4 - np.pi / 4


def test_one_task_or_many_in_any_form():
    model = sz.from_pretrained("uav-ddpm")
    X = model.predict([1.2, 1.1], preferences=7)
    assert X.shape == (7, 12)
    np.testing.assert_array_equal(model.predict({"density": 1.1, "length": 1.2}, 7), X)
    np.testing.assert_array_equal(model.predict(pd.DataFrame({"density": [1.1], "length": [1.2]}), 7), [X])
    assert model.predict([[1.2, 1.1]] * 3, {"miss": 1}).shape == (3, 1, 12)
    assert not np.array_equal(model.predict([1.2, 1.1], 7, seed=1), X)


def test_a_task_outside_the_range_gets_a_warning():
    with pytest.warns(UserWarning, match="length = 2 is outside the trained range"):
        sz.from_pretrained("uav-vae").predict([2, 1.1])


@pytest.mark.parametrize(
    "arguments, message",
    [
        (([1.2],), "2 number.*length, density"),
        (([1.2, np.nan],), "no finite value for 'density'"),
        (({"lenght": 1, "density": 1},), "Did you mean 'length'"),
        (([1.2, 1.1], [1, 1, 1]), "rows of weights"),
        (([1.2, 1.1], [0, 0]), "all zero"),
        (([1.2, 1.1], 10**12), "limit"),
    ],
)
def test_mistakes(arguments, message):
    with pytest.raises(sz.SpreadZooError, match=message):
        sz.from_pretrained("uav-vae").predict(*arguments)


def test_predictions_are_a_head_start():
    family, task = sz.get_family("uav"), [1.2, 1.1]
    starts = sz.from_pretrained("uav-vae").predict(task), None
    warm, cold = (
        sz.solve(family.at(task), 100, "general", start=start, steps=2).hypervolume([1, 1]) for start in starts
    )
    assert warm > cold + 0.01


def test_the_plot_shows_a_front_for_each_task():
    figure = sz.from_pretrained("solar-vae").plot("solar")
    assert [len(points.get_offsets()) for points in figure.axes[0].collections] == [100] * 5
