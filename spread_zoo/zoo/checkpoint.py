"""A checkpoint in memory, and its config as JSON data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pkgutil import resolve_name
from typing import Any

import numpy as np
from torch import Tensor

from spread_zoo.constraints.region import read_texts
from spread_zoo.constraints.task_constraints import TaskConstraints
from spread_zoo.diffusion.schedulers import SchedulerConfig
from spread_zoo.errors import SpreadZooError
from spread_zoo.kinds.variants.inputs import Inputs
from spread_zoo.models.denoiser import Denoiser
from spread_zoo.models.layers import Network, seeded
from spread_zoo.models.scaler import ObjectiveScaler
from spread_zoo.problems.objectives import Objectives
from spread_zoo.spaces.space import Space
from spread_zoo.surrogates.tabular.features import Features
from spread_zoo.zoo.kinds import KINDS, Kind
from spread_zoo.zoo.reading import read_license

LARGEST_WEIGHT = 1e6  # trained ones stay below 10; far larger ones overflow, or pin every design to a bound
BASE = "base."  # before the names of the weights of the checkpoint that one was tuned from


@dataclass(frozen=True)
class Checkpoint:
    network: Network
    _space: Space | None = None  # a general model has neither
    _objectives: Objectives | None = None
    scaler: ObjectiveScaler | None = None  # DiT-MOO's
    tasks: Space | None = None  # an inverse model's
    training: dict[str, Any] = field(default_factory=dict)  # how it was made; JSON data
    results: dict[str, Any] = field(default_factory=dict)  # a "method", a table's "rows", and any "further" such
    # An inverse model's, as text; or the keys of those of a model of variants, with "" for one that it did not learn.
    constraints: Sequence[str] = ()
    base: "Checkpoint | None" = None  # what a model of variants was tuned from
    license: str | None = None  # the hub's identifier, if the model's owner gave one

    @property
    def kind(self) -> Kind:
        return KINDS[self.network.kind]

    @property
    def any_size(self) -> bool:
        return self.kind.role.any_size

    @property
    def space(self) -> Space:
        assert self._space is not None
        return self._space

    @property
    def objectives(self) -> Objectives:
        assert self._objectives is not None
        return self._objectives

    @property
    def _reads_features(self) -> bool:
        return "n_feature" in self.network.architecture

    def config(self) -> dict[str, Any]:
        objectives = [] if self.any_size else self.objectives.to_records()
        variables = [] if self.any_size else self.space.to_records(descriptors=self._reads_features)
        tasks = self.tasks.to_records(descriptors=False) if self.tasks else None
        newer = any({"step", "descriptors"} & record.keys() for record in [*variables, *(tasks or ())])
        newer |= not self.any_size and bool(self.objectives.targets)
        newer |= self.kind.newer
        config: dict[str, Any] = {
            "format_version": 2 if newer else 1,  # the oldest that can hold it, so that older releases read it
            "kind": self.network.kind,
            "architecture": self.network.architecture,
            "variables": variables,
            "objectives": [{"name": name, "direction": way} for name, way in objectives],
            "tasks": tasks,
            "scalers": {"objectives": vars(self.scaler)} if self.scaler else {},
            "training": self.training,
            "results": self.results,
        }
        if isinstance(self.network, Denoiser):
            config["scheduler"] = self.network.scheduler_config.to_dict()
            if self.network.scheduler_config != self.kind.scheduler:  # older releases would ignore it
                config["format_version"] = 3
        if self.constraints:
            config["constraints"] = list(self.constraints)
        if self.license is not None:
            config["license"] = self.license
        if self.base is not None:
            config["base"] = self.base.config() | {"results": {}}
            config["format_version"] = max(config["format_version"], config["base"]["format_version"])
        return config

    def weights(self) -> dict[str, Tensor]:
        inherited = {} if self.base is None else self.base.weights()
        return dict(self.network.state_dict()) | {BASE + name: weight for name, weight in inherited.items()}

    @classmethod
    def assemble(cls, config: dict[str, Any], weights: dict[str, Tensor]) -> "Checkpoint":
        """Every weight comes from `weights`, or this raises: there is no partial load."""
        if config["kind"] not in KINDS:
            raise SpreadZooError(f"its kind, {config['kind']!r}, is unknown here; upgrading spread_zoo may help")
        scaler = config["scalers"].get("objectives")
        tasks = config.get("tasks")
        kind = KINDS[config["kind"]]
        base = None
        if kind.role.based and config.get("base"):
            inherited = {name.removeprefix(BASE): w for name, w in weights.items() if name.startswith(BASE)}
            weights = {name: weight for name, weight in weights.items() if not name.startswith(BASE)}
            base = cls.assemble(config["base"] | {"base": None}, inherited)
        build = resolve_name(kind.network)
        if kind.scheduler is not None:
            scheduler = SchedulerConfig.from_dict(config["scheduler"]) if "scheduler" in config else kind.scheduler
            build = partial(build, scheduler_config=scheduler)
        network = _network(build, config["architecture"], weights)
        license = read_license(config.get("license"))
        if kind.role.any_size:
            return cls(network, training=dict(config["training"]), results=dict(config["results"]), license=license)
        checkpoint = cls(
            network,
            Space.from_records(config["variables"]),
            Objectives({entry["name"]: entry["direction"] for entry in config["objectives"]}),
            ObjectiveScaler(**scaler) if scaler else None,
            Space.from_records(tasks) if tasks else None,
            dict(config["training"]),
            dict(config["results"]),
            read_texts(config.get("constraints")),
            base,
            license,
        )
        checkpoint._check_sizes()
        return checkpoint

    def _check_sizes(self) -> None:
        m = len(self.objectives)
        sizes = self.network.architecture
        expected = {"n_var": len(self.space), "n_condition": m + len(self.tasks or ()), "n_obj": m}
        expected["n_feature"] = Features(self.space).size
        if self.kind.role.based:
            expected["n_input"] = Inputs(self.space, self.space).size
            if sizes["n_output"] - m - sum(map(bool, self.constraints)) not in (0, 1):
                raise SpreadZooError("its constraints do not match its architecture")
        if self.tasks is not None:
            TaskConstraints(self.space, self.tasks, self.constraints)
        if any(sizes.get(name, size) != size for name, size in expected.items()):
            raise SpreadZooError("its variables and objectives do not match its architecture")
        if self.kind.role.scaled:
            numbers = np.array([self.scaler.centre, self.scaler.spread] if self.scaler else [], dtype=float)
            if numbers.shape != (2, m) or not np.isfinite(numbers).all() or (numbers[1] <= 0).any():
                raise SpreadZooError("its objective scaler is missing or invalid")


def _network(build: Callable[..., Network], architecture: dict[str, int], weights: dict[str, Tensor]) -> Network:
    # Checked before anything is built, so that a config cannot ask for more memory than its weights take.
    width, depth = architecture["width"], architecture["depth"]
    if not all(isinstance(size, int) for size in architecture.values()):
        raise SpreadZooError("its architecture must hold whole numbers")
    sizes = {"rows": 0, "members": 1, "n_obj": 1} | architecture
    least = sizes.pop("rows") * sizes.get("n_var", 1)
    least += sizes["members"] * sizes["n_obj"] * width * (width * (depth - 1) + max(sizes.values()))
    if least > 2 * sum(w.numel() for w in weights.values()):
        raise SpreadZooError(f"its config asks for a network far larger than its weights: {architecture}")
    with seeded(0):
        network = build(**architecture)
    expected = network.state_dict()
    for name in sorted(expected.keys() | weights.keys()):
        wanted, found = (tuple(part[name].shape) if name in part else "absent" for part in (expected, weights))
        if wanted != found:
            raise SpreadZooError(f"its weights do not match its config: {name} is {found}, not {wanted}")
        if not weights[name].isfinite().all():
            raise SpreadZooError(f"its weight {name} is not finite")
    network.load_state_dict(weights)
    for name, weight in network.named_parameters():
        if not (weight.abs() <= LARGEST_WEIGHT).all():
            raise SpreadZooError(f"its weight {name} reaches {weight.abs().max():.3g}, which no training gives")
    return network.eval().requires_grad_(False)
