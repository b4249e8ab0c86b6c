import numpy as np
import pytest

import spread_zoo as sz
from spread_zoo.constraints.region import Region
from spread_zoo.spaces.space import Space


@pytest.mark.parametrize("kind", [sz.Real, sz.Integer])
def test_designs_are_projected_onto_the_sum_of_a_mixture(kind):
    space = Space({"a": kind(0, 100), "b": kind(10, 60), "c": kind(0, 30)})
    X = space.decode(Region(space, ["a + b + c == 100", "a <= 2 * b"]).sample(200, np.random.default_rng(0)))
    assert len(X) > (190 if kind is sz.Real else 150)  # of whole numbers 9 in 10 settle, and by chance 1 in 100
    assert np.allclose(X.sum(1), 100, atol=1e-6) and (X[:, 0] <= 2 * X[:, 1]).all()
    assert len(np.unique(X, axis=0)) > 100
