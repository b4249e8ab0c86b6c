"""A mistake in a config gets one message that names the file and the key."""

import pytest

from spread_zoo.cli import main

DATA = "out: model\ndata:\n  class_path: FrontData\n  init_args:\n    problems: [re21]\n"


@pytest.mark.parametrize(
    "text, message",
    [
        (DATA + "averaging:\n", "fit.yaml, line 6, `averaging` has no value"),
        (DATA + "    runs: null\n", "fit.yaml, line 6, `runs` has no value"),
        (DATA + "trainer:\n  devices:\n", "fit.yaml, line 7, `devices` has no value"),
        (DATA + "model:\n", "fit.yaml, line 6, `model` has no value"),
        (DATA + "averaging: much\n", 'fit.yaml: Parser key "averaging"'),
        ("", "fit.yaml holds no settings"),
        ("# to do\n", "fit.yaml holds no settings"),
        (DATA + "\tpatience: 3\n", "fit.yaml is not valid YAML, line 6, column 1"),
    ],
)
def test_a_mistake_in_a_config_is_reported_with_its_location(text, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fit.yaml").write_text(text)
    assert main(["fit", "--config", "fit.yaml"]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "model").exists()
