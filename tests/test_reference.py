"""docs/reference.md says what the docstrings say."""

from dataclasses import dataclass

import pytest

import spread_zoo as sz
from scripts import reference


def test_the_page_is_up_to_date():
    assert reference.PAGE.read_text("utf-8") == reference.page(), "Run: .venv/bin/python scripts/reference.py"


def test_a_public_method_needs_a_docstring(monkeypatch):
    monkeypatch.setattr(sz.Study.ask, "__doc__", None)
    with pytest.raises(reference.Undocumented, match=r"Study\.ask"):
        reference.page()


def test_a_new_export_needs_a_place(monkeypatch):
    monkeypatch.setattr(sz, "__all__", [*sz.__all__, "novelty"])
    with pytest.raises(reference.Undocumented, match="novelty"):
        reference.page()


def test_the_docstring_that_python_makes_up_does_not_count():
    @dataclass
    class Bare:
        size: int

    with pytest.raises(reference.Undocumented):
        reference.prose("Bare", Bare)


def test_a_signature_has_defaults_and_the_result_as_the_source_spells_it():
    def example(a: int, b: str = "x y", *, c: float | None = None, **rest: int) -> list[int] | None: ...

    assert 'example(a, b="x y", *, c=None, **rest) -> list[int] | None' in reference.signature("example", example)
