"""Whatever a function returns or raises, the run keeps its front, and no value is misread."""

import asyncio
import datetime
import itertools
import random
import signal
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pint
import pytest
import torch
from scipy import stats

import spread_zoo as sz

BOX = {"a": (0, 1), "b": (0, 1)}
GOALS = {"power": "min", "gain": "max"}
UNITS = pint.UnitRegistry()


def amplifier(a, b):
    return {"power": a + b, "gain": a**0.5, "pm": 60 + b}


def solve(fn, constraints=None, **options):
    problem = sz.Problem.from_function(fn, BOX, GOALS, constraints, name="amplifier")
    return sz.solve(problem, model=None, effort="low", **{"max_evals": 30} | options)


def odd_at(number, odd):
    calls = itertools.count(1)
    return lambda a, b: odd(amplifier(a, b)) if next(calls) == number else amplifier(a, b)


def cancelled(result):
    raise asyncio.CancelledError


@pytest.mark.slow
@pytest.mark.parametrize(
    "odd, reason",
    [
        (lambda good: {"power": 1, "gain": 1}, "'pm'"),
        (lambda good: {"gain": 1, "pm": 61}, "without the objective 'power'"),
        (lambda good: {}, "without the objective"),
        (lambda good: "diverged", "'diverged'"),
        (lambda good: 1.5, "expected 2 numbers"),
        (lambda good: good | {"gain": (-1) ** 0.5}, "real numbers"),
        (lambda good: good | {"pm": "failed"}, "'failed'"),
        (lambda good: good | {"gain": [1, 2]}, "expected 1 numbers"),
        (lambda good: good | {"gain": 10**400}, "real numbers"),
        (lambda good: good | {"power": 200 * UNITS.milliwatt}, "unit milliwatt"),
        (lambda good: sys.exit(3), "SystemExit(3)"),
        (cancelled, "CancelledError"),
    ],
)
def test_an_unreadable_result_is_a_failed_design_with_its_reason(odd, reason, tmp_path):
    with pytest.warns(UserWarning, match="1 of 30 evaluations failed"):
        front = solve(odd_at(10, odd), "pm >= 60", state=tmp_path / "run.state")
    for history in (front.history(), sz.read_history(tmp_path / "run.state")):
        assert history.index[history.status == "failed"].tolist() == [9] and reason in history.error[9]


def test_the_first_call_after_a_resume_may_be_unreadable(tmp_path):
    solve(amplifier, state=tmp_path / "run.state")
    with pytest.warns(UserWarning, match="other code"), pytest.warns(UserWarning, match="1 of 40"):
        solve(odd_at(1, lambda good: {}), max_evals=40, state=tmp_path / "run.state")


def test_a_function_that_was_never_readable_is_refused_at_its_first_call():
    calls = []
    with pytest.raises(sz.SpreadZooError, match="without the objective 'gain'"):
        solve(lambda a, b: calls.append(a) or {"power": a})
    assert len(calls) == 1


def test_an_unreadable_first_result_waits_for_the_other_running_calls():
    calls = itertools.count()

    def quick_to_fail(a, b):
        return {} if next(calls) == 0 else time.sleep(0.05) or amplifier(a, b)

    with ThreadPoolExecutor(3) as pool, pytest.warns(UserWarning, match="1 of 12"):
        solve(quick_to_fail, max_evals=12, executor=pool)


@pytest.mark.slow
@pytest.mark.parametrize("place", ["workers", "threads"])
def test_an_exit_in_a_worker_fails_only_its_design(place):
    def script(a, b):
        return sys.exit("no convergence") if b > 0.5 else amplifier(a, b)

    with ThreadPoolExecutor(2) as pool, pytest.warns(UserWarning, match="no convergence"):
        history = solve(script, **({"workers": 1} if place == "workers" else {"executor": pool})).history()
    assert len(history) == 30 and ((history.status == "failed") == (history.b > 0.5)).all()


def test_an_exit_that_a_signal_handler_asks_for_still_ends_the_program():
    earlier = signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    try:
        with pytest.raises(SystemExit, match="143"):
            solve(odd_at(5, lambda good: signal.raise_signal(signal.SIGTERM)))
    finally:
        signal.signal(signal.SIGTERM, earlier)


@pytest.mark.parametrize("width", [1, 3])
def test_a_constraint_with_another_number_of_values_fails_its_design(width, tmp_path):
    calls = itertools.count(1)
    with pytest.warns(UserWarning, match="1 of 30"):
        solve(amplifier, lambda a, b: [-1.0] * (width if next(calls) == 7 else 2), state=tmp_path / "run.state")
    history = sz.read_history(tmp_path / "run.state")
    assert (history.status == "ok").sum() == 29 and f"gave {width} inequality" in history.error[6]


def test_a_study_goes_on_past_an_unreadable_result():
    study = sz.Study(BOX, GOALS, n_initial=8)
    with pytest.warns(UserWarning, match="1 of 6"):
        study.optimize(odd_at(3, lambda good: {}), 6)
    assert study.to_frame().status.tolist().count("done") == 5


@pytest.mark.parametrize("mass", [lambda a: a * UNITS.kg, lambda a: [a * UNITS.kg], lambda a: np.array([a]) * UNITS.g])
def test_quantities_with_units_are_refused(mass):
    with pytest.raises(sz.SpreadZooError, match=r"unit (kilo)?gram"):
        solve(lambda a, b: {"power": mass(a), "gain": b})
    with pytest.raises(sz.SpreadZooError, match=r"unit (kilo)?gram"):
        sz.Optimizer(BOX, GOALS, model=None).tell([[0.5, 0.5]], {"power": mass(0.5), "gain": [1]})


@pytest.mark.parametrize(
    "duration, missing",
    [
        (lambda s: np.timedelta64(s, "s") if s % 2 else np.timedelta64(1000 * s, "ms"), np.timedelta64("NaT", "s")),
        (lambda s: datetime.timedelta(seconds=s), pd.NaT),
    ],
)
def test_a_duration_is_read_in_seconds_and_a_missing_one_is_a_failure(duration, missing):
    with pytest.warns(UserWarning, match="NaN"):
        history = solve(lambda a, b: (duration(int(100 * a)) if b < 0.5 else missing, a)).history()
    np.testing.assert_array_equal(history.power, np.where(history.b < 0.5, np.floor(100 * history.a), np.nan))


@pytest.mark.parametrize("shaped", [lambda t: t, tuple, lambda t: dict(zip(GOALS, t, strict=True))])
def test_a_tensor_that_requires_grad_is_read(shaped):
    weight = torch.tensor(2.0, dtype=torch.float64, requires_grad=True)
    front = solve(lambda a, b: shaped(weight * torch.tensor([a, b], dtype=torch.float64)))
    np.testing.assert_array_equal(front.F, 2 * front.X)


def test_an_async_function_is_awaited_also_within_an_event_loop():
    async def remote(a, b):
        await asyncio.sleep(0)
        return amplifier(a, b)

    async def limit(a, b):
        return a - 0.5

    async def notebook():
        return solve(remote, limit)

    expected = solve(amplifier, lambda a, b: a - 0.5).F
    np.testing.assert_array_equal(solve(remote, limit).F, expected)
    np.testing.assert_array_equal(asyncio.run(notebook()).F, expected)


@pytest.mark.parametrize(
    "rng, draw",
    [
        (np.random.default_rng(5), lambda rng: rng.normal()),
        (np.random.default_rng(5).normal, lambda rng: rng()),
        (np.random.RandomState(5), lambda rng: rng.randn()),
        (random.Random(5), lambda rng: rng.gauss()),
        (stats.norm(), lambda rng: rng.rvs()),
    ],
)
def test_a_generator_that_workers_would_copy_is_named(rng, draw):
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="random generator 'rng'"):
        solve(lambda a, b: (a + draw(rng), b), noise=True, workers=2)
    with ThreadPoolExecutor(2) as pool:  # threads share it
        assert solve(lambda a, b: (a + draw(rng), b), noise=True, executor=pool).n_evals == 30


def test_a_resumed_run_whose_function_is_never_readable_stops_and_keeps_its_budget(tmp_path):
    solve(amplifier, state=tmp_path / "run.state")
    with pytest.warns(UserWarning, match="other code"), pytest.raises(sz.SpreadZooError, match="objective 'gain'"):
        solve(lambda a, b: {"power": a, "Gain": b}, max_evals=1000, state=tmp_path / "run.state")
    assert len(sz.read_history(tmp_path / "run.state")) == 30
