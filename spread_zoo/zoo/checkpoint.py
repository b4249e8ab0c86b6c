"""`Checkpoint`: a network together with what it is for, and its conversion to and from a config and weights."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pkgutil import resolve_name
from typing import Any

import numpy as np
from torch import Tensor

from spread_zoo.benchmarks.catalogue import DOMAINS, get_family
from spread_zoo.constraints.region import TaskConstraints, read_texts
from spread_zoo.domains.domain import Domain
from spread_zoo.errors import SpreadZooError
from spread_zoo.models.denoiser import Denoiser
from spread_zoo.models.inverse import UsersDenoiser, build_network
from spread_zoo.models.layers import GenerativeNetwork, Network, seeded
from spread_zoo.models.scaler import ObjectiveScaler
from spread_zoo.models.sequence import SequenceDiT
from spread_zoo.problems.objectives import Objectives
from spread_zoo.spaces.space import Space
from spread_zoo.surrogates.tabular.features import Features
from spread_zoo.zoo.kinds import KINDS, Config, Kind, scheduler_of
from spread_zoo.zoo.reading import read_license

LARGEST_WEIGHT = 1e6  # trained weights stay below 10; far larger ones overflow, or pin every design to a bound
BASE = "base."  # the prefix of the weights that belong to the base checkpoint
_domain = cache(get_family)


@dataclass(frozen=True)
class Checkpoint:
    network: Network
    _space: Space | None = None  # a model for any size has no space and no objectives
    _objectives: Objectives | None = None
    scaler: ObjectiveScaler | None = None  # only for a DiT-MOO
    tasks: Space | None = None  # only for an inverse model
    training: dict[str, Any] = field(default_factory=dict)  # how it was trained, as JSON data
    results: dict[str, Any] = field(default_factory=dict)  # a "method" with its "rows", and any "further" such results
    # An inverse model stores texts. A model of variants stores keys, with "" for a constraint that it did not learn.
    constraints: Sequence[str] = ()
    base: "Checkpoint | None" = None  # the checkpoint that a model of variants was fine-tuned from
    license: str | None = None  # the hub's identifier, if the model's owner gave one
    notes: str = ""  # what its author wrote on the model card, as Markdown

    @property
    def kind_name(self) -> str:
        """The network's key in `KINDS`. A user's subclass may have renamed it, and then it is its parent's."""
        names = (getattr(one, "kind", None) for one in (self.network, *type(self.network).__mro__))
        return next(name for name in names if isinstance(name, str) and name in KINDS)

    @property
    def kind(self) -> Kind:
        return KINDS[self.kind_name]

    @property
    def users_class(self) -> type | None:
        """The network's class if it is the user's. A checkpoint holds no code, so loading needs it again."""
        network = self.network
        if isinstance(network, UsersDenoiser):
            return type(network.inner)
        is_own = isinstance(network, GenerativeNetwork) and type(network) is not resolve_name(self.kind.network)
        return type(network) if is_own else None

    def is_for(self, space: Space, tasks: Space, objectives: Objectives) -> bool:
        """Return whether this is an inverse model with exactly these variables, tasks and objectives."""
        ours = self.tasks and (self.space.to_records(), self.tasks.to_records(), self.objectives.names)
        return ours == (space.to_records(), tasks.to_records(), objectives.names)

    @property
    def domain(self) -> Domain | None:
        """The domain that an inverse model was trained on. It turns the user's tasks into the network's."""
        if self.tasks is None or (record := self.training.get("domain")) is None:
            return None
        if record["name"] not in DOMAINS or (domain := _domain(record["name"])).version != record["version"]:
            raise SpreadZooError(
                f"its domain, {record['name']!r} in version {record['version']!r}, is unknown here; upgrading "
                "spread_zoo may help"
            )
        return domain

    def reads(self, tasks: Space) -> bool:
        """Return whether these are the parameters of this inverse model's tasks, or of its domain's."""
        return any(own and own.names == tasks.names for own in (self.tasks, self.domain and self.domain.tasks))

    def own_tasks(self, rows: np.ndarray, tasks: Space) -> np.ndarray:
        """Convert tasks with parameters that it `reads` to those that the network was trained on."""
        return self.domain.reduce(rows) if self.domain and self.domain.tasks.names == tasks.names else rows

    def unit_tasks(self, rows: np.ndarray, tasks: Space) -> np.ndarray:
        """Return `own_tasks` in the unit box."""
        assert self.tasks is not None
        return self.tasks.encode(self.own_tasks(rows, tasks))

    @property
    def sizes(self) -> range:
        """The numbers of variables that it serves. Those of a smaller size are the first of `space`."""
        trained = self.training.get("sizes") if isinstance(self.network, SequenceDiT) else None
        return range(min(trained or [len(self.space)]), len(self.space) + 1)

    def with_size(self, n_var: int) -> "Checkpoint":
        """Return the checkpoint for one of its `sizes`. It shares these weights."""
        if len(self.sizes) == 1:
            return self
        assert isinstance(self.network, SequenceDiT)
        space = Space(dict(list(self.space.variables.items())[:n_var]))
        training = {key: value for key, value in self.training.items() if key != "sizes"}
        return replace(self, network=self.network.with_length(n_var), _space=space, training=training)

    @property
    def any_size(self) -> bool:
        return self.kind.usage.any_size

    @property
    def space(self) -> Space:
        assert self._space is not None
        return self._space

    @property
    def objectives(self) -> Objectives:
        assert self._objectives is not None
        return self._objectives

    def config(self) -> Config:
        """Return the config, in the oldest format that can hold it, so that older releases can still read it."""
        architecture = self.network.architecture
        objectives = [] if self.any_size else self.objectives.to_records()
        variables = [] if self.any_size else self.space.to_records(descriptors="n_feature" in architecture)
        tasks = self.tasks.to_records(descriptors=False) if self.tasks else None
        needs_format_2 = any({"step", "descriptors"} & record.keys() for record in [*variables, *(tasks or ())])
        needs_format_2 |= not self.any_size and bool(self.objectives.targets)
        config: Config = {
            "format_version": 2 if needs_format_2 else self.kind.format_version,
            "kind": self.kind_name,
            "architecture": architecture,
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
        if self.users_class is not None:
            config |= {"network": self.users_class.__name__, "format_version": 3}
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
    def assemble(cls, config: Config, weights: dict[str, Tensor], users_class: type | None = None) -> "Checkpoint":
        """Build a checkpoint from its config and weights. A missing or surplus weight is an error."""
        if config["kind"] not in KINDS:
            raise SpreadZooError(f"its kind, {config['kind']!r}, is unknown here; upgrading spread_zoo may help")
        usage, base = KINDS[config["kind"]].usage, None
        if usage.has_base and config.get("base"):
            inherited = {name.removeprefix(BASE): w for name, w in weights.items() if name.startswith(BASE)}
            weights = {name: weight for name, weight in weights.items() if not name.startswith(BASE)}
            base = cls.assemble(config["base"] | {"base": None}, inherited)
        network, license = _load_network(config, weights, users_class), read_license(config.get("license"))
        training, results = dict(config["training"]), dict(config["results"])
        if usage.any_size:
            return cls(network, training=training, results=results, license=license)
        space = Space.from_records(config["variables"])
        objectives = Objectives({entry["name"]: entry["direction"] for entry in config["objectives"]})
        scaler = ObjectiveScaler(**config["scalers"]["objectives"]) if config["scalers"].get("objectives") else None
        tasks = Space.from_records(config["tasks"]) if config.get("tasks") else None
        constraints = read_texts(config.get("constraints"))
        checkpoint = cls(network, space, objectives, scaler, tasks, training, results, constraints, base, license)
        checkpoint._check_problem()
        return checkpoint

    def _check_problem(self) -> None:
        """Check that the variables, objectives, constraints and scaler fit the network."""
        m = len(self.objectives)
        sizes = self.network.architecture
        expected = {"n_var": len(self.space), "n_condition": m + len(self.tasks or ()), "n_obj": m}
        expected["n_feature"] = Features(self.space).size
        self.network.check_problem(self.space, m, self.constraints)
        if self.tasks is not None:
            if not self.sizes or self.sizes[0] < 1:
                raise SpreadZooError("its sizes do not fit its variables")
            smallest = self.with_size(self.sizes[0])
            TaskConstraints(smallest.space, self.tasks, self.constraints)  # raises if a text cannot be read
            if self.domain and self.domain.reduce(self.domain.tasks.low[None]).shape[1] != len(self.tasks):
                raise SpreadZooError("its tasks are not those of its domain")
        if any(sizes.get(name, size) != size for name, size in expected.items()):
            raise SpreadZooError("its variables and objectives do not match its architecture")
        if self.kind.usage.has_scaler:
            numbers = np.array([self.scaler.centre, self.scaler.spread] if self.scaler else [], dtype=float)
            if numbers.shape != (2, m) or not np.isfinite(numbers).all() or (numbers[1] <= 0).any():
                raise SpreadZooError("its objective scaler is missing or invalid")


class NetworkClassError(SpreadZooError):
    """The checkpoint is sound, but `network=` does not suit it."""


def check_users_class(config: Config, given: type | None, source: str) -> None:
    """Check that a class of network is given if, and only if, the checkpoint needs one."""
    if "network" in config and given is None:
        raise NetworkClassError(
            f"{source} was trained with the network class {str(config['network'])[:100]!r}, and a checkpoint holds no "
            "code. Get the class from the model's author, and pass it to from_pretrained as network=."
        )
    if given is not None:
        UsersDenoiser.check(given)
        if "network" not in config:
            raise NetworkClassError(f"{source} has one of the package's own networks. Remove network=.")


def _load_network(config: Config, weights: dict[str, Tensor], users_class: type | None) -> Network:
    architecture, scheduler = config["architecture"], scheduler_of(config)
    wrapped = users_class is not None and "width" not in architecture
    width, depth = (0, 1) if wrapped else (architecture["width"], architecture["depth"])
    if not all(isinstance(size, int) for size in architecture.values()):
        raise SpreadZooError("its architecture must hold whole numbers")
    # Estimate the network's size before building it, so that a config cannot claim more memory than its weights take.
    sizes = {"rows": 0, "members": 1, "n_obj": 1} | architecture
    least = sizes.pop("rows") * sizes.get("n_var", 1)
    least += sizes["members"] * sizes["n_obj"] * width * (width * (depth - 1) + max(sizes.values()))
    if least > 2 * sum(w.numel() for w in weights.values()):
        raise SpreadZooError(f"its config asks for a network far larger than its weights: {architecture}")
    with seeded(0):
        network = build_network(users_class or resolve_name(KINDS[config["kind"]].network), architecture, scheduler)
    expected = network.state_dict()
    for name in sorted(expected.keys() | weights.keys()):
        wanted, found = (tuple(part[name].shape) if name in part else "absent" for part in (expected, weights))
        if wanted != found:
            other = f"the class {users_class.__name__}" if users_class else "its config"
            raise SpreadZooError(f"its weights do not match {other}: {name} is {found}, not {wanted}")
        if not weights[name].isfinite().all():
            raise SpreadZooError(f"its weight {name} is not finite")
    network.load_state_dict(weights)
    for name, weight in network.named_parameters():
        if not (weight.abs() <= LARGEST_WEIGHT).all():
            raise SpreadZooError(f"its weight {name} reaches {weight.abs().max():.3g}, which no training gives")
    return network.eval().requires_grad_(False)
