"""The `Proposer` of an inverse model at one task."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.random import Generator

from spread_zoo.diffusion.loop import DiffusionModel
from spread_zoo.diffusion.schedulers import SchedulerConfig
from spread_zoo.engine.source import Proposer, Setup, Source
from spread_zoo.errors import SpreadZooError
from spread_zoo.kinds.inverse.at_task import ModelAtTask
from spread_zoo.kinds.inverse.sources import Samples, Steering
from spread_zoo.models.denoiser import Denoiser
from spread_zoo.models.inverse import ConditionalDDPM, ConditionalVAE, build_network
from spread_zoo.models.layers import seeded
from spread_zoo.models.sequence import SequenceDiT
from spread_zoo.pareto.scalarisation import even_preferences
from spread_zoo.spaces.space import Space

NETWORKS = {network.kind: network for network in (ConditionalVAE, ConditionalDDPM, SequenceDiT)}


@dataclass
class InverseProposer(Proposer):
    model: ModelAtTask
    kind: str
    users_class: type | None = None

    def sources(self, setup: Setup) -> list[Source]:
        return [Samples(setup, self.model), Steering(setup, self.model)]

    @property
    def has_chain(self) -> bool:
        return isinstance(self.model.network, Denoiser) and self.model.same_space

    @property
    def diffusion_model(self) -> DiffusionModel:
        if not self.has_chain:
            raise SpreadZooError(
                "This preset needs a DDPM, and a problem with exactly its variables and bounds. Use the default preset."
            )
        return self.model

    def predictions(self, n: int, rng: Generator) -> np.ndarray:
        return self.model.sample(even_preferences(n, self.model.n_obj), rng)

    def to_state(self) -> dict[str, Any]:
        network = self.model.network
        return {
            "kind": self.kind,
            "architecture": network.architecture,
            "arrays": network.arrays(),
            "scheduler": network.scheduler_config.to_dict() if isinstance(network, Denoiser) else None,
            "variables": self.model.ours.to_records(descriptors=False),
            "task": self.model.task.tolist(),
            "users_class": self.users_class,  # a pickle names it, as it would any class of the user's
        }

    @classmethod
    def from_state(cls, state: dict[str, Any], space: Space) -> "InverseProposer":
        scheduler, own = state["scheduler"] and SchedulerConfig.from_dict(state["scheduler"]), state["users_class"]
        with seeded(0):
            network = build_network(own or NETWORKS[state["kind"]], state["architecture"], scheduler)
        network.load_state_dict({name: torch.tensor(array) for name, array in state["arrays"].items()})
        ours = Space.from_records(state["variables"])
        return cls(
            ModelAtTask(network.eval().requires_grad_(False), np.array(state["task"]), ours, space), state["kind"], own
        )
