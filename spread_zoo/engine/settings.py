"""The settings of a search, and the presets."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from spread_zoo.errors import SpreadZooError, unknown, whole

PARTS = ("diffusion", "variation", "descent", "repulsion", "perturbation", "line_search", "archive")


@dataclass(frozen=True)
class Settings:
    """One set of these serves all problems. Each boolean after `rho` is a part that `without=` switches off."""

    steps: int = 100  # when no budget is given
    preset: str = "default"
    rho: float | None = None  # the size of the paper's perturbation; None goes by the number of objectives
    diffusion: bool = True  # all proposals from a checkpoint's weights
    variation: bool = True  # proposals from differences, crossover and mutation of archive members
    descent: bool = True  # the common descent direction
    repulsion: bool = True  # the push away from neighbours
    perturbation: bool = True  # a random turn that keeps the direction a descent
    line_search: bool = True  # step lengths that adapt
    archive: bool = True  # earlier points compete with the new ones

    @property
    def paper(self) -> bool:
        """Whether the search is one long chain, guided and selected by the paper's own rules."""
        return self.preset == "paper"

    @property
    def chain_only(self) -> bool:
        """Whether all designs come from a reverse-diffusion chain and its guidance."""
        return self.preset != "default"

    @property
    def guided(self) -> bool:
        return self.descent or self.repulsion

    @property
    def without(self) -> list[str]:
        """The names of the parts that are switched off."""
        return [part for part in PARTS if not getattr(self, part)]


PRESETS = {
    "default": Settings(),
    "guided": Settings(steps=8, preset="guided", variation=False),
    "paper": Settings(steps=5000, preset="paper", variation=False),
}


def read_parts(without: Iterable[str] | None, known: Sequence[str] = PARTS) -> tuple[str, ...]:
    """Check `without`, which may be one name or any iterable of names, and return it as a tuple."""
    if isinstance(without, Mapping) or not isinstance(without, Iterable | None):
        raise SpreadZooError(f"without must be a list of the parts to switch off, not {without!r}.")
    parts = () if without is None else (without,) if isinstance(without, str) else tuple(without)
    for part in parts:
        if part not in known:
            raise unknown("part", part, known)
    return parts


def settings_for(preset: str = "default", without: Iterable[str] = (), steps: int | None = None) -> Settings:
    if preset not in PRESETS:
        raise unknown("preset", preset, PRESETS)
    changes: dict = {} if steps is None else {"steps": whole("steps", steps, 0)}
    changes |= dict.fromkeys(read_parts(without), False)
    return replace(PRESETS[preset], **changes)
