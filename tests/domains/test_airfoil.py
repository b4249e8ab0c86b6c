"""The airfoil family against NeuralFoil, AeroSandbox and XFOIL, and the checkpoint `airfoil-ddpm`."""

import runpy
import shutil
import subprocess
import sys
import warnings
from itertools import product

import numpy as np
import pytest

import spread_zoo as sz
from spread_zoo.domains.airfoil.geometry import measures

FAMILY = sz.get_family("airfoil")
TASK = {"reynolds": 3e5, "thickness": 0.12, "moment": -0.1, "n_crit": 9}
slow = pytest.mark.slow
needs_xfoil = pytest.mark.skipif(not shutil.which("xfoil"), reason="the program xfoil is not installed")


@pytest.fixture(scope="module")
def model():
    return sz.from_pretrained("airfoil-ddpm")


@pytest.fixture(scope="module")
def example(root):
    return runpy.run_path(str(root / "examples/airfoil_in_xfoil.py"))


def kulfan(x):
    return {"upper_weights": x[:8], "lower_weights": x[8:16], "leading_edge_weight": x[16], "TE_thickness": 0}


def outputs(task, X):
    values = FAMILY.at(task).function(X)
    return values.outputs | {"lift": values.F[:, 0], "drag": values.F[:, 1], "feasible": (values.G <= 0).all(1)}


@slow
def test_the_values_are_those_of_neuralfoil(model):
    from neuralfoil import get_aero_from_kulfan_parameters

    task = TASK | {"reynolds": 2e6, "n_crit": 6}
    X = np.vstack([model.predict(task, 3), FAMILY.space.decode(np.random.default_rng(0).random((3, 18)))])
    ours = outputs(task, X)
    for row, x in enumerate(X):
        theirs = get_aero_from_kulfan_parameters(kulfan(x), x[17] + np.array([-1.5, 0, 1.5]), 2e6, 6)
        found = [ours[name][row] for name in ("lift", "drag", "min_moment")]
        np.testing.assert_allclose(found, [theirs["CL"].mean(), theirs["CD"].mean(), theirs["CM"].min()], rtol=1e-9)
        confidence = 1 / (1 + np.exp(-ours["confidence_logit"][row]))
        assert confidence == pytest.approx(theirs["analysis_confidence"].min(), rel=1e-4)


@slow
def test_an_exported_section_is_that_of_aerosandbox(model, tmp_path):
    import aerosandbox

    X = model.predict(TASK, 3)
    for x, path in zip(X, FAMILY.export(X, TASK, tmp_path), strict=True):
        theirs, read = aerosandbox.KulfanAirfoil(**kulfan(x)), aerosandbox.Airfoil(coordinates=path)
        np.testing.assert_allclose(read.coordinates, theirs.to_airfoil(100).coordinates, atol=1e-6)
        assert measures(x[None])["max_thickness"][0] == pytest.approx(read.max_thickness(), abs=3e-4)


@needs_xfoil
def test_xfoil_reads_an_export_and_gives_the_known_values(example, tmp_path):
    [section] = FAMILY.export([*[0.2] * 8, *[-0.1] * 8, 0, 4], TASK, tmp_path)
    found = example["xfoil"](section, TASK | {"reynolds": 1e6}, 4)
    np.testing.assert_allclose(found, [0.680, -0.040, 0.00734], rtol=0.04)  # another panelling moves them by 3 %


@slow
@needs_xfoil
def test_in_xfoil_a_section_glides_better_than_naca_4412(model, example, tmp_path):
    """XFOIL gives NACA 4412 a best ratio of about 120 here."""
    task = TASK | {"reynolds": 7.4e5}
    X = model.predict(task, 32)
    found = outputs(task, X)
    best = X[np.argmax(found["lift"] / found["drag"])]
    [section] = FAMILY.export(best, task, tmp_path)
    lift, _, drag = np.array([example["xfoil"](section, task, best[-1] + step) for step in (-1, -0.5, 0, 0.5, 1)]).T
    assert np.nanmax(lift / drag) > 1.15 * 120


@slow
@needs_xfoil
def test_the_example_steers_xfoil(model, example):
    problem = example["problem_of"](TASK)
    with warnings.catch_warnings(action="ignore"):  # XFOIL may fail on a design, and need not
        front = sz.solve(problem, 32, model.at(TASK), max_evals=10)
    assert front.feasible and len(front) >= 3
    np.testing.assert_allclose(front.F, FAMILY.at(TASK).evaluate(front.X), rtol=0.15, atol=0.002)


@pytest.mark.parametrize("task", [TASK, [1.5e5, 0.08, -0.04, 11], [7e6, 0.17, -0.18, 6]])
def test_most_designs_meet_the_limits_and_run_from_lift_to_low_drag(task, model):
    found = outputs(task, model.predict(task, 64))
    assert found["feasible"].mean() > 0.7 and found["min_thickness"].min() > 0.007
    assert all((np.diff(found[name].reshape(4, 16).mean(1)) < 0).all() for name in ("lift", "drag"))


@pytest.mark.parametrize("name, low, high", [("thickness", 0.07, 0.17), ("moment", -0.18, -0.03)])
def test_the_designs_follow_the_limits(name, low, high, model):
    output = {"thickness": "max_thickness", "moment": "min_moment"}[name]
    for limit in (low, high):
        found = outputs(TASK | {name: limit}, model.predict(TASK | {name: limit}, 32))[output]
        assert limit - 0.002 < found.min() < limit + 0.01


def test_every_section_is_thick_enough_even_at_the_corners_of_the_ranges(model):
    corners = FAMILY.tasks.decode(np.array(list(product((0.0, 1.0), repeat=4))))
    for task, X in zip(corners, model.predict(corners, 32), strict=True):
        assert measures(X)["max_thickness"].min() >= task[1]


def test_the_designs_follow_the_flow(model):
    tasks = [TASK | {"reynolds": 1.2e5}, TASK | {"reynolds": 8e6}]
    designs = model.predict([list(task.values()) for task in tasks], 32)
    for task, (own, other) in zip(tasks, (designs, designs[::-1]), strict=True):
        own, other = (outputs(task, X) for X in (own, other))
        assert (own["lift"] / own["drag"]).max() > 1.1 * (other["lift"] / other["drag"]).max()


@pytest.mark.parametrize(
    "change, message",
    [({"thickness": 12}, "such as 0.12"), ({"reynolds": 0}, "reynolds must be above 0"), ({"n_crit": -1}, "n_crit")],
)
def test_a_task_that_makes_no_sense_is_refused(change, message, model):
    for use in (FAMILY.at, model.predict):
        with pytest.raises(sz.SpreadZooError, match=message):
            use(TASK | change)


def test_a_task_outside_the_trained_range_gets_a_warning(model):
    with pytest.warns(UserWarning, match="reynolds = 20000 is outside the trained range"):
        model.predict(TASK | {"reynolds": 2e4})


WITHOUT_NEURALFOIL = """
import sys
sys.modules["neuralfoil"] = None
import spread_zoo as sz
from spread_zoo.cli import main

words = "predict airfoil-ddpm --task 3e5 0.12 -0.1 9 --preferences 5 --out designs.csv --export sections".split()
assert main(words) == 0 and not {"matplotlib", "pandas", "pytorch_lightning"} & set(sys.modules)
assert main([*words, "--plot", "sections.png"]) == 0
try:
    sz.get_family("airfoil").at([3e5, 0.12, -0.1, 9])
except ImportError as error:
    print(error)
"""


@slow
def test_without_neuralfoil_it_predicts_exports_and_draws(tmp_path):
    done = subprocess.run([sys.executable, "-c", WITHOUT_NEURALFOIL], cwd=tmp_path, capture_output=True, text=True)
    assert "needs neuralfoil, from the `airfoil` extra" in done.stdout, done.stderr
    assert "shows no polars" in done.stderr and (tmp_path / "sections.png").is_file()
    assert len(list(tmp_path.glob("sections/*.dat"))) == 5


@slow
def test_the_picture_shows_sections_and_their_polars(model):
    X = model.predict(TASK, 12)
    sections, [polars] = (part.axes for part in FAMILY.plot(X, TASK).subfigs)
    assert len(sections) == len(polars.lines) == 3
    np.testing.assert_allclose(polars.collections[0].get_offsets(), FAMILY.at(TASK).evaluate(X)[:, ::-1])
