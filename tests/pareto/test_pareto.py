import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymoo.indicators.igd_plus import IGDPlus
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

from spread_zoo.pareto import indicators
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.dominance import ranks
from spread_zoo.pareto.greedy import EHVI, LazyGains
from spread_zoo.pareto.points import Points
from spread_zoo.pareto.scalarisation import best_for, even_preferences
from spread_zoo.pareto.truncation import by_hypervolume, truncate


def sphere(n, m, seed=0):
    Y = np.abs(np.random.default_rng(seed).normal(size=(n, m)))
    return Y / np.linalg.norm(Y, axis=1, keepdims=True)


def points(F, violation=None):
    zeros = np.zeros(len(F))
    return Points(F, F, F[:, :0], zeros if violation is None else violation, zeros, zeros, zeros)


def test_ranks_and_igd_plus_match_pymoo():
    F, reference = np.random.default_rng(0).random((2, 80, 3))
    np.testing.assert_array_equal(ranks(F), NonDominatedSorting().do(F, return_rank=True)[1])
    assert indicators.igd_plus(F, reference) == pytest.approx(IGDPlus(reference)(F))


@pytest.mark.slow
def test_hypervolume_by_hand_and_where_it_is_estimated():
    assert indicators.hypervolume(np.array([[1.0, 3], [2, 1], [9, 0]]), np.array([4.0, 4])) == 7
    F, ref = sphere(130, 8), np.full(8, 1.2)
    assert indicators.hypervolume(F, ref) == pytest.approx(moocore.hypervolume(F, ref=ref), rel=0.01)


def test_delta_spread_by_hand():
    line = np.array([[0.0, 4], [1, 3], [4, 0]])
    assert indicators.delta_spread(line) == pytest.approx(0.5)
    assert indicators.delta_spread(line[:2], line) == pytest.approx(0.75)
    assert indicators.delta_spread(line[:1]) == np.inf


@pytest.mark.parametrize("m", [2, 3, 4])
def test_dropping_many_at_once_is_nearly_as_good_as_one_at_a_time(m):
    Y = greedy = sphere(120, m)
    ref = np.full(m, 1.2)
    while len(greedy) > 50:
        greedy = np.delete(greedy, moocore.hv_contributions(greedy, ref).argmin(), 0)
    whole, slow, fast = (moocore.hypervolume(F, ref=ref) for F in (Y, greedy, Y[by_hypervolume(Y, 50, ref)[0]]))
    assert whole - fast < 1.25 * (whole - slow)


def test_many_objectives_drop_the_points_that_lag_behind():
    Y = sphere(1000, 8) * np.repeat([1, 2], 500)[:, None]
    kept, _ = truncate(Y, 300, np.full(8, 3.0))
    assert len(set(kept)) == 300 and (kept < 500).mean() > 0.9


@given(st.integers(1, 7), st.integers(1, 90), st.integers(1, 40), st.integers(0, 99), st.booleans())
def test_the_archive_is_full_and_its_front_is_not_dominated(m, count, size, seed, aimed):
    rng = np.random.default_rng(seed)
    F = rng.integers(6, size=(count, m)) * 10.0 ** rng.integers(-9, 9, m)
    violation = rng.integers(3, size=count) * (seed % 2) * 1.0
    archive = Archive(points(F, violation), size, np.median(F, axis=0) if aimed else None)
    assert len(set(archive.kept)) == len(archive) == min(size, count)
    front, rivals = archive.front, F[violation == violation.min()]
    assert len(np.unique(front.F, axis=0)) == len(front) > 0 and (front.violation == violation.min()).all()
    assert not any(((rivals <= f).all(1) & (rivals < f).any(1)).any() for f in front.F)


@pytest.mark.parametrize("m", [2, 3])
def test_more_weight_chooses_a_better_row(m):
    front, weights = sphere(200, m), even_preferences(200, m)
    np.testing.assert_allclose(weights.sum(1), 1)
    chosen = front[best_for(front, weights)]
    assert all(np.corrcoef(weights[:, j], chosen[:, j])[0, 1] < -0.8 for j in range(m))


@pytest.mark.parametrize("m", [1, 2, 3, 4, 6])
def test_expected_improvement_matches_the_mean_of_exact_improvements(m):
    rng = np.random.default_rng(m)
    front, ref = 0.2 + rng.random((12, m)), np.full(m, 1.1)
    values = rng.random((2, 20, m))
    # Every combination of two values of each objective: they are independent.
    samples = np.array([values[list(which), :, np.arange(m)].T for which in np.ndindex(*[2] * m)])
    if m > 4:
        samples = samples[:: len(samples) // 4]

    def volume(F):
        return moocore.hypervolume(F, ref=ref)

    theirs = np.mean([[volume(np.vstack([front, y])) - volume(front) for y in sample] for sample in samples], axis=0)
    ours = EHVI(front, ref, np.zeros(m)).expected(samples)
    np.testing.assert_allclose(ours / ours.sum(), theirs / theirs.sum(), atol=0.02 if m > 4 else 1e-9)


@pytest.mark.parametrize("block", [1, 5])
def test_lazy_selection_matches_recomputing_every_gain(block):
    covers, covered, computed = np.random.default_rng(0).random((60, 200)) ** 8, np.zeros(200), []

    def gain(rows):
        return np.maximum(covers[rows] - covered, 0).sum(1)

    gains = LazyGains(lambda rows: computed.extend(rows) or gain(rows), 60, 0.0, block)
    for _ in range(10):
        best = gains.best()
        assert best == gain(np.arange(60)).argmax()
        gains.remove(best)
        covered = np.maximum(covered, covers[best])
    assert len(computed) < sum(range(51, 61))  # what recomputing every remaining gain would take
