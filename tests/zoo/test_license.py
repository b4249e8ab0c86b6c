"""A checkpoint has the licence that its owner gives, and no other."""

import json
from dataclasses import replace

import pytest
from huggingface_hub import ModelCard

import spread_zoo as sz
from spread_zoo.zoo.cards import model_card


def on_card(folder):
    return ModelCard((folder / "README.md").read_text()).data.license


@pytest.mark.parametrize("name", ["re21", "general", "uav-vae"])
def test_a_licence_is_kept_until_another_is_given(name, tmp_path):
    model, first, second = sz.from_pretrained(name), tmp_path / "first", tmp_path / "second"
    model.save_pretrained(first)
    assert on_card(first) is None and "Licence" not in (first / "README.md").read_text()
    model.save_pretrained(first, license="Apache-2.0")
    assert "license" not in model.config
    sz.from_pretrained(first).save_pretrained(second)
    assert on_card(first) == on_card(second) == sz.from_pretrained(second).config["license"] == "apache-2.0"
    sz.from_pretrained(second).save_pretrained(second, license="mit")
    assert on_card(second) == "mit"


def test_the_card_names_the_licence_of_a_base_that_the_weights_include():
    checkpoint = sz.from_pretrained("re21").checkpoint
    card = ModelCard(model_card(replace(checkpoint, base=replace(checkpoint, license="mit")).config(), "tuned"))
    assert card.data.license is None and "whose weights it includes: mit." in card.text


@pytest.mark.parametrize("license", ["", "MIT License", "mit\ntags: []", True])
def test_a_licence_is_an_identifier(license, tmp_path):
    model = sz.from_pretrained("general")
    with pytest.raises(sz.SpreadZooError, match="license must be an identifier"):
        model.save_pretrained(tmp_path, license=license)
    assert not list(tmp_path.iterdir())
    model.save_pretrained(tmp_path)
    config = tmp_path / "config.json"
    config.write_text(json.dumps(json.loads(config.read_text()) | {"license": license}))
    with pytest.raises(sz.SpreadZooError, match="damaged: license must be"):
        sz.from_pretrained(tmp_path)
