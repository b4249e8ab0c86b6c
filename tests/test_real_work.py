"""The benchmark of real work: its problems, its score and its counting of evaluations."""

import importlib
import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import spread_zoo as sz

PACKAGES = {"aerofoil": "neuralfoil", "actuator_ct1": "modact", "actuator_cts1": "modact"}
SCRIPTS = Path(__file__).parents[1] / "scripts"
SCALES = json.loads((SCRIPTS / "benchmarks" / "simulators" / "scales.json").read_text())


@pytest.fixture
def bench(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    return importlib.import_module("benchmarks.solving.real_work")


def designs(simulator, count):
    return simulator.designs(np.random.default_rng(0).random((count, simulator.n_var)))


def test_every_problem_has_a_scale(bench):
    assert sorted(SCALES) == sorted(
        [*bench.PARTS["all"], "furnace", "road"]
    )  # those two are solved only with gradients


@pytest.mark.parametrize("name", SCALES)
def test_rows_are_independent_and_variants_differ(bench, name):
    pytest.importorskip(PACKAGES.get(name, "numpy"))
    simulator = bench.Simulator(name)
    X = designs(simulator, 6)
    together = np.hstack(simulator.values(X))
    apart = np.vstack([np.hstack(simulator.values(x[None])) for x in X])
    np.testing.assert_allclose(apart, together, rtol=1e-6, atol=1e-9)
    assert not np.allclose(np.hstack(bench.Simulator(name, variant=1).values(X)), together, equal_nan=True)


@pytest.mark.parametrize("name, summed", [("speed_reducer", "re35"), ("car_side", "re41"), ("bulk_carrier", "re42")])
def test_cre_is_re_with_its_violations_apart(bench, name, summed):
    simulator = bench.Simulator(name)
    X = designs(simulator, 200)
    F, G = simulator.values(X)
    expected = sz.get_problem(summed).evaluate(X)
    np.testing.assert_allclose(np.column_stack([F, np.maximum(G, 0).sum(1)]), expected, rtol=1e-6, atol=1e-7)


def test_a_uniform_cantilever_bends_as_the_textbook_says(bench):
    outputs = bench.Simulator("cantilever")(np.array([[0.05] * 10 + [0.5] * 10]))
    own_weight = 7850 * 9.81 * 0.05 * 0.5
    rigidity = 200e9 * 0.05 * 0.5**3 / 12
    assert outputs["deflection"] == pytest.approx((5e4 * 5**3 / 3 + own_weight * 5**4 / 8) / rigidity)


def test_the_column_fails_past_its_ultimate_gain(bench):
    """Under proportional control the top loop alone oscillates at a gain of 2.1."""
    F, _ = bench.Simulator("column").values(np.array([[gain, 1e3, 0, 0.01, 40, 0, 0, 0] for gain in (1.9, 2.3)]))
    assert np.isnan(F[:, 0]).tolist() == [False, True]


def test_the_edge_filter_agrees_with_tmm(bench):
    tmm, simulator = pytest.importorskip("tmm"), bench.Simulator("edge_filter")
    x = designs(simulator, 1)
    indices, thicknesses = [1, *[1.46, 2.3] * 8, 1.52], [np.inf, *x[0, ::-1], np.inf]
    reflected = [tmm.coh_tmm("s", indices, thicknesses, 0, nm)["R"] for nm in np.linspace(450, 580, 24)]
    assert simulator(x)["log_reflection"] == pytest.approx(np.log10(np.mean(reflected) + 1e-3))


def test_a_bent_box_holds_the_same_designs_in_other_places(bench):
    bent, straight = bench.Simulator("bent_speed_reducer"), bench.Simulator("speed_reducer")
    X = designs(bent, 5)
    np.testing.assert_array_equal(bent.values(X)[0], straight.values(bent.straight(X))[0])
    centre, corners = bent.designs(np.full((1, 7), 0.5)), np.array([bent.low, bent.high])
    assert set(bent.unit(bent.straight(centre))[0, ~bent.whole].round(2)) <= {0.16, 0.77}
    np.testing.assert_allclose(bent.straight(corners), corners)


def test_the_gap_is_the_missing_share(bench):
    scale = SCALES["coating"]
    middle = np.mean([scale["ideal"], scale["nadir"]], axis=0) * [1, -1]
    assert bench.gap("coating", middle) == pytest.approx(1 - 0.6**2 / scale["volume"])
    assert bench.gap("coating", []) == 1


def test_infeasible_designs_score_nothing(bench):
    assert bench.gap("truss", SimpleNamespace(X=np.full((1, 10), 5.0))) == 1


def test_noise_is_seeded_and_not_scored(bench):
    with pytest.warns(UserWarning, match="seems noisy"):
        front = sz.solve(bench.make("suspension", seed=1), model=None, max_evals=300, seed=0)
    true = bench.make("suspension", seed=None).evaluate(front.X)
    assert not np.allclose(front.F, true)
    assert bench.gap("suspension", front) == pytest.approx(bench.gap("suspension", true))
    np.testing.assert_array_equal(*(bench.make("suspension", seed=1).evaluate(front.X) for _ in range(2)))


@pytest.mark.parametrize("method", ["cobyqa", "lbfgsb", "nsga2"])
def test_a_peer_simulates_no_more_designs_than_its_budget(bench, method):
    simulator = bench.Simulator("car_side")
    simulate, seen = simulator.simulate, set()

    def recording(X, variant):
        seen.update(map(tuple, X.round(9)))
        return simulate(X, variant)

    simulator.simulate = recording
    bench.PEERS[method][0](simulator, 135, 0)
    assert 125 <= len(seen) <= 135
