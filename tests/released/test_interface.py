"""Released names, arguments, attributes, flags and configs are all still there. Additions are free."""

from pathlib import Path

import pandas as pd
import pytest

import spread_zoo as sz
from spread_zoo.cli import main
from tests.released import interface
from tests.released.records import RELEASES, each, record, unpack_manual

# These may default to "not given", so that reopening a study keeps its own. A new study's are tested below.
FREE_DEFAULTS = {"Study": ("method", "seed"), "spread-zoo study new": ("--method", "--seed")}


@pytest.fixture(scope="module")
def objects(root):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("spread_zoo.parametric.solve.FINAL_STEPS", 2)  # only the attributes are looked at
        return interface.returned(root / "tests/fixtures/surrogate-v1")


@pytest.mark.parametrize("version, name, released", each("interface", "exports"))
def test_an_export_takes_the_same_arguments(version, name, released):
    assert not interface.signature_breaks(released, interface.exports()[name], FREE_DEFAULTS.get(name, ()))


@pytest.mark.parametrize("version, kind, released", each("interface", "members"))
def test_a_returned_object_keeps_its_attributes_and_methods(version, kind, released, objects):
    now = interface.members(kind, objects[kind])
    assert not released.keys() - now.keys()
    assert not {
        name: breaks for name, was in released.items() if (breaks := interface.signature_breaks(was, now[name]))
    }


def test_returned_objects_keep_their_kinds(objects):
    assert isinstance(objects["Front"], sz.Front) and isinstance(objects["ProposedFront"], sz.Front)
    assert isinstance(objects["Problem"], sz.Problem) and isinstance(objects["Family"], sz.Family)
    F, F_std, risk = objects["Prediction"]
    assert (F.shape, F_std.shape, risk.shape) == ((4, 2), (4, 2), (4,))
    with pytest.raises(sz.SpreadZooError):
        sz.get_problem("no such problem")


@pytest.mark.parametrize("version, command, released", each("interface", "commands"))
def test_a_command_keeps_its_flags(version, command, released):
    assert not interface.flag_breaks(released, interface.commands()[command], FREE_DEFAULTS.get(command, ()))


@pytest.mark.parametrize("version", RELEASES)
def test_the_names_of_models_problems_and_fit_flags_stay(version):
    released = record(version, "interface")
    assert set(released["models"]) <= set(sz.list_models())
    assert set(released["problems"]) <= set(interface.printed("list", "--problems").split())
    assert set(released["fit flags"]) <= set(interface.fit_flags())


@pytest.mark.slow
@pytest.mark.parametrize("version, name, released", each("interface", "configs"))
def test_a_released_config_means_what_it_did(version, name, released, root):
    unpack_manual(version)
    now = interface.parsed_config(Path(name))
    assert {setting: now[setting] for setting in released} == released
    assert (root / name).exists()


def test_a_new_study_defaults_to_auto_and_seed_0():
    def second_batch(study):
        study.tell(pd.DataFrame({"a": [0.1, 0.4, 0.9], "cost": [1.5, 2.5, 4.5], "gain": [1.5, 3.5, 4.5]}))
        return study.ask(2)

    definition = {"variables": {"a": (0, 1)}, "objectives": {"cost": "min", "gain": "max"}, "n_initial": 3}
    assert (
        main(
            [
                "study",
                "new",
                "s.study",
                "--variables",
                "a=0:1",
                "--minimize",
                "cost",
                "--maximize",
                "gain",
                "--n-initial",
                "3",
            ]
        )
        == 0
    )
    explicit = second_batch(sz.Study(**definition, method="auto", seed=0))
    for study in (sz.Study(**definition), sz.Study.open("s.study")):
        pd.testing.assert_frame_equal(second_batch(study), explicit, atol=1e-3)


@pytest.mark.parametrize(
    "changed, broken",
    [
        (lambda a, b=1, *, c=2, d=3: 0, False),
        (lambda a=0, b=1, c=2: 0, False),
        (lambda b, a=1, *, c=2: 0, True),
        (lambda a, new=0, b=1, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, /, b=1, *, c=2: 0, True),
        (lambda a, b=5, *, c=2: 0, True),
        (lambda a, b=1, *, c: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
        (lambda a, b=1: 0, True),
    ],
)
def test_the_comparison_tells_a_break_from_an_addition(changed, broken):
    released = interface.parameters(lambda a, b=1, *, c=2: 0)
    assert bool(interface.signature_breaks(released, interface.parameters(changed))) == broken
