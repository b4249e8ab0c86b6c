"""A pickle names each class by its module. These stand-ins let a release's pickles open after a class has moved."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

# The new name of each module that a released pickle may name.
_HOMES = {
    "pareto.front": "results.front",
    "sampling.admission": "engine.admission",
    "sampling.aims": "engine.trust_region.aims",
    "sampling.batch": "engine.batch",
    "sampling.conversion": "engine.conversion",
    "sampling.descent": "diffusion.descent",
    "sampling.diffusion": "engine.proposals.dit",
    "sampling.effort": "engine.effort",
    "sampling.engine": "engine.engine",
    "sampling.features": "kinds.general_dit.features",
    "sampling.frame": "kinds.general_dit.frame",
    "sampling.guidance": "engine.guidance",
    "sampling.in_context": "kinds.general.proposer",
    "sampling.inverse": "models.generation",
    "sampling.library": "engine.library",
    "sampling.mixture": "engine.mixture",
    "sampling.noise": "engine.noise.engine",
    "sampling.noise_watch": "engine.noise.watch",
    "sampling.open_search": "engine.open_search",
    "sampling.operator_selection": "engine.operator_selection",
    "sampling.paper": "engine.paper",
    "sampling.proposals": "engine.proposals",
    "sampling.proposals.cma": "engine.proposals.cma",
    "sampling.proposals.covariance": "engine.proposals.covariance",
    "sampling.proposals.denoising": "engine.proposals.denoising",
    "sampling.proposals.estimated_descent": "engine.proposals.estimated_descent",
    "sampling.proposals.evolutionary": "engine.proposals.evolutionary",
    "sampling.proposals.feedback": "engine.proposals.feedback",
    "sampling.proposals.leaps": "engine.proposals.leaps",
    "sampling.proposals.momentum": "engine.proposals.momentum",
    "sampling.proposals.repair": "engine.proposals.repair",
    "sampling.proposals.restarts": "engine.proposals.restarts",
    "sampling.proposals.screening": "engine.proposals.screening",
    "sampling.proposals.substitution": "engine.proposals.substitution",
    "sampling.proposals.transfer": "kinds.variants.transfer",
    "sampling.proposals.trust_region": "engine.trust_region.source",
    "sampling.proposals.unconstrained": "engine.proposals.unconstrained",
    "sampling.refinement": "kinds.general_dit.refinement",
    "sampling.replicates": "engine.noise.replicates",
    "sampling.search": "engine.search",
    "sampling.settings": "engine.settings",
    "sampling.source": "engine.source",
    "sampling.spreading": "diffusion.spreading",
    "sampling.subproblem": "engine.trust_region.subproblem",
    "sampling.trust": "engine.trust_region.regions",
    "sampling.variation": "engine.variation",
    "bayesian.store": "study.store",
    "bayesian.study": "study.study",
    "problems.variables": "spaces.variables",
    "problems.space": "spaces.space",
    "problems.grid": "spaces.grid",
    "problems.descriptors": "spaces.descriptors",
    "problems.names": "spaces.names",
    "problems.labelled": "spaces.labelled",
    "problems.arithmetic": "constraints.arithmetic",
    "problems.branches": "constraints.branches",
    "problems.conditions": "constraints.conditions",
    "problems.constraint_keys": "constraints.keys",
    "problems.formulas": "constraints.formulas",
    "problems.meaning": "constraints.compile",
    "problems.newton": "constraints.newton",
    "problems.projection": "constraints.projection",
    "problems.region": "constraints.region",
    "problems.rules": "constraints.rules",
    "problems.supports": "constraints.supports",
    "problems.syntax": "constraints.syntax",
    "problems.task_constraints": "constraints.task_constraints",
    "problems.tolerance": "constraints.tolerance",
    "models.schedules": "diffusion.schedules",
    "models.blend": "surrogates.tabular.stacked",
    "models.bounded": "surrogates.tabular.bounded",
    "models.ensemble": "surrogates.tabular.ensemble",
    "models.features": "surrogates.tabular.features",
    "models.processes": "surrogates.tabular.batched_gp",
    "surrogates.gp": "surrogates.multitask_gp",
    "models.context": "kinds.general.network",
    "models.general": "kinds.general.weights",
    "models.steps": "kinds.general_dit.network",
    "models.general_dit": "kinds.general_dit.weights",
    "surrogates.prior": "kinds.variants.prior",
    "surrogates.adapted": "kinds.variants.adapted",
    "surrogates.inputs": "kinds.variants.inputs",
    "models.variants": "kinds.variants.weights",
    "surrogates.local": "surrogates.gp",
}


class _Moved(ModuleType):
    __path__ = ()

    def __getattr__(self, name: str) -> Any:
        old = self.__name__.removeprefix("spread_zoo.")
        if name.startswith("__") or old not in _HOMES:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"spread_zoo.{_HOMES[old]}"), name)


def install() -> None:
    for old in [*_HOMES, "sampling", "bayesian"]:
        if old != "surrogates.gp":
            sys.modules.setdefault(f"spread_zoo.{old}", _Moved(f"spread_zoo.{old}"))
