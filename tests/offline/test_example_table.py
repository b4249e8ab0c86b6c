import runpy

import numpy as np
import pytest

import spread_zoo as sz


@pytest.mark.slow
def test_the_readmes_example_gives_coatings_that_can_be_made(root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(root / "examples/make_table.py"))
    frame = sz.propose("coatings.csv", {"hardness": "max", "cost": "min"}, n=20, verbose=False).to_frame()
    assert len(frame) == 20 and (frame.hardness >= 0).all() and (frame.cost > 0).all()
    np.testing.assert_allclose(frame.resin + frame.filler + frame.solvent, 100)
