from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import spread_zoo as sz
from spread_zoo.cli.declarations import variables
from spread_zoo.spaces.space import Space
from spread_zoo.surrogates.tabular.features import Features

SOLVENTS = {"water": (80.1, 1.0), "ether": (4.3, 0.71), "acetone": (20.7, None)}
REDOXMERS = Path(__file__).parents[3] / "shared/tables/redoxmer-descriptors.csv"


def features(given):
    space = Space([sz.Choice(given)])
    table = Features(space)(np.arange(space.levels[0])[:, None]).numpy()
    assert table.shape[1] == space.n_features
    return table


def test_a_dict_and_a_frame_give_the_same_descriptors():
    frame = pd.DataFrame(SOLVENTS, index=["polarity", "density"]).T
    for given in (
        frame,
        frame.convert_dtypes(),
        frame.to_dict("index"),
        dict(zip(frame.index, frame.to_numpy(), strict=True)),
    ):
        assert sz.Choice(given).descriptors == SOLVENTS
    space = Space([sz.Choice(frame)])
    assert Space.from_records(space.to_records()).variables == space.variables
    assert hash(sz.Choice(frame)) == hash(sz.Choice(SOLVENTS))


@pytest.mark.parametrize("value", ["text", len, None, True, ["x", 1], {"kind": "x"}, np.eye(2), []])
def test_a_dict_of_other_things_gives_its_keys(value):
    assert sz.Choice({"a": value, "b": value}) == sz.Choice(["a", "b"])


def test_a_study_started_without_descriptors_opens_with_them(tmp_path):
    sz.Study([sz.Choice(list(SOLVENTS)), (0, 1)], 2, tmp_path / "study").ask(2)
    with pytest.warns(UserWarning, match="started without descriptors"):
        assert len(sz.Study([sz.Choice(SOLVENTS), (0, 1)], 2, tmp_path / "study").pending()) == 2


def test_lists_of_different_lengths_are_not_descriptors():
    with pytest.warns(UserWarning, match="'small' has 1 number"):
        assert sz.Choice({"small": [64], "big": [64, 64]}) == sz.Choice(["small", "big"])


def test_a_frame_needs_its_labels_as_its_index():
    frame = pd.DataFrame({"name": ["a", "b"], "smiles": ["O", "CO"], "mass": [18, 32]})
    with pytest.raises(sz.SpreadZooError, match="set_index"):
        sz.Choice(frame)
    with pytest.raises(sz.SpreadZooError, match="'smiles'"):
        sz.Choice(frame.set_index("name"))


def test_constant_empty_and_collinear_columns_are_dropped():
    table = features({"a": [1, 5, None, -2, 0], "b": [2, 5, None, -4, 9], "c": [5, 5, None, -10, None]})
    assert table.tolist() == [[0, 0], [0.25, 1], [1, 0.5]]
    assert (features({"a": [1], "b": [1]}) == np.eye(2)).all()


def test_labels_with_equal_descriptors_are_close_but_distinct():
    distances = pdist(features({"a": [0], "b": [0], "c": [0], "d": [1]}))
    assert distances.min() > 0 and distances[[0, 1, 3]].max() < distances[[2, 4, 5]].min()


def test_many_columns_are_reduced_to_few_that_preserve_distances():
    rng = np.random.default_rng(0)
    table = rng.random((300, 3)) @ rng.normal(size=(3, 400)) + 0.05 * rng.normal(size=(300, 400))
    reduced = features({f"label {i}": row for i, row in enumerate(table)})
    assert reduced.shape[1] <= 12
    assert np.corrcoef(pdist(reduced), pdist(table / np.ptp(table, axis=0)))[0, 1] > 0.99


def test_a_choice_of_numbers_keeps_its_number_too():
    found = Features(Space([sz.Choice({8: [1], 2: [3], 4: [5]})]))(np.array([[2.0], [4.0], [8.0]]))
    assert found.numpy() == pytest.approx(np.array([[0, 0.5], [1 / 3, 1], [1, 0]]))


def test_a_state_file_resumes_with_or_without_descriptors(tmp_path):
    points = np.random.default_rng(0).random((50, 2))

    def fn(x):
        gap = points[x[:, 0].astype(int)].sum(1)
        return gap + x[:, 1], gap + 1 - x[:, 1]

    def best(options, **more):
        problem = sz.Problem.from_numpy(fn, [sz.Choice(options), (0, 1)], 2)
        return sz.solve(problem, model=None, max_evals=100, effort="low", **more).F.tolist()

    described = {f"label {i}": point for i, point in enumerate(points)}
    assert best(list(described), state=tmp_path / "state") == best(described, state=tmp_path / "state", seed=1)


@pytest.mark.parametrize(
    "text",
    [
        "name,polarity,density\nwater,80.1,1.0\nether,4.3,0.71\nacetone,20.7,\n",
        "polarity,empty,name,density\n80.1,,water,1.0\n4.3,,ether,0.71\n20.7,,acetone,\n",
        "name;polarity;density\nwater;80,1;1,0\nether;4,3;0,71\nacetone;20,7;n/a\n",
        "water,polarity,80.1\nwater,density,1.0\nether,density,0.71\nether,polarity,4.3\nacetone,polarity,20.7\n",
        "of,label,what,value\nbase,KOH,pKa,15.7\nSolvent,water,e,80.1\nsolvent,water,d,1.0\nsolvent,ether,e,4.3\n"
        "solvent,ether,d,0.71\nsolvent,acetone,e,20.7\n",
    ],
)
def test_the_command_reads_wide_and_long_files(tmp_path, text):
    (tmp_path / "s.csv").write_text(text)
    with pytest.warns(UserWarning, match="lack a descriptor, such as 'acetone'"):
        assert variables([f"solvent=@{tmp_path / 's.csv'}"]) == {"solvent": sz.Choice(SOLVENTS)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,a\nx,1\nx,2\n", "several rows"),
        ("x,a,1\nx,a,2\ny,a,3\n", "twice"),
        ("base,x,a,1\nbase,y,a,2\n", "variable in"),
        ("x,1,2\ny,3,4\nz,5,7\n", "header"),
    ],
)
def test_an_ambiguous_descriptor_file_is_refused(tmp_path, text, message):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(sz.SpreadZooError, match=message):
        variables([f"solvent=@{tmp_path / 's.csv'}"])


@pytest.mark.skipif(not REDOXMERS.exists(), reason="the shared tables are absent")
def test_the_command_reads_the_published_redoxmer_descriptors():
    frame = pd.read_csv(REDOXMERS, names=["variable", "label", "descriptor", "value"], converters={3: float})
    for name, rows in frame.groupby("variable"):
        wide = rows.pivot(index="label", columns="descriptor", values="value")
        wide = wide.loc[rows["label"].unique(), rows["descriptor"].unique()]
        assert variables([f"{name}=@{REDOXMERS}"])[name] == sz.Choice(wide)
