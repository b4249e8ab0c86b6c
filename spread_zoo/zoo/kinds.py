"""One record for each kind of model. To add a kind, write its classes in one file and add its record to `KINDS`.

Classes are named as "module:Class", so importing this module does not import torch. A checkpoint's config only selects
one of these records: nothing that a config names is ever imported.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from spread_zoo.diffusion import schedulers
from spread_zoo.diffusion.schedulers import SchedulerConfig

Config = dict[str, Any]  # the contents of a checkpoint's config.json


class Usage(NamedTuple):
    """How a model is used. Several kinds share a usage, which also selects the wording of the model card."""

    wrapper: str  # the class that `from_pretrained` returns
    any_size: bool = False  # the model is not tied to particular variables and objectives
    has_scaler: bool = False  # it is conditioned on objective values, and stores their scaler
    has_base: bool = False  # it stores the checkpoint that it was fine-tuned from


SAMPLER = Usage("spread_zoo.zoo.sampler:Sampler", has_scaler=True)
GENERAL = Usage("spread_zoo.zoo.sampler:Sampler", any_size=True)
VARIANTS = Usage("spread_zoo.zoo.variant_sampler:VariantSampler", has_base=True)
PREDICTOR = Usage("spread_zoo.zoo.predictor:Predictor")
SURROGATE = Usage("spread_zoo.zoo.surrogate:Surrogate")


class Training(NamedTuple):
    """The classes that train a model. `finetune` builds each through its `for_finetuning` method."""

    module: str  # a `TrainingModule`
    data: str  # a `TrainingData`
    lr: float | None = None  # the learning rate for fine-tuning, if it is not the module's default


_VARIANT_TRAINING = Training("spread_zoo.training:VariantModule", "spread_zoo.training:RunData")


@dataclass(frozen=True)
class Kind:
    title: str  # the first words of its model card
    usage: Usage
    network: str  # a `Network` whose `kind` is this record's key
    proposer: str | None = None  # the `Proposer` through which it takes part in a search
    training: Training | None = None  # fine-tunes it on a problem or a family
    training_on_runs: Training = _VARIANT_TRAINING  # fine-tunes it on stored runs
    companion: str | None = None  # a checkpoint of the zoo that proposes designs along with it
    scheduler: SchedulerConfig | None = None  # a denoiser's scheduler, for configs that store none
    format_version: int = 1  # the oldest format that can hold it


_DIT = Kind(
    "A DiT-MOO denoiser",
    SAMPLER,
    "spread_zoo.models.dit:DiTMOO",
    "spread_zoo.kinds.dit:DiTProposer",
    Training("spread_zoo.training:DiTModule", "spread_zoo.training:FrontData"),
    scheduler=schedulers.DIT,
)
_DDPM = Kind(
    "A conditional DDPM",
    PREDICTOR,
    "spread_zoo.models.inverse:ConditionalDDPM",
    "spread_zoo.kinds.inverse.proposer:InverseProposer",
    training=Training("spread_zoo.training:DDPMModule", "spread_zoo.training:FamilyData"),
    training_on_runs=Training("spread_zoo.training:DDPMModule", "spread_zoo.training:TaskRunData"),
    scheduler=schedulers.DDPM,
)
KINDS = {
    "dit-moo": _DIT,
    "dit-moo-noise": replace(
        _DIT,
        title="A DiT-MOO that predicts the noise, as in the SPREAD paper,",
        scheduler=schedulers.DIT_AS_PUBLISHED,
        format_version=2,
    ),
    "general": Kind(
        "A one-pass denoiser",
        GENERAL,
        "spread_zoo.kinds.general.weights:GeneralDenoiser",
        "spread_zoo.kinds.general.proposer:GeneralProposer",
        # The rate is low, or a few runs on one problem would undo what the model learnt from thousands.
        Training("spread_zoo.training:GeneralModule", "spread_zoo.training:ContextData", lr=5e-4),
    ),
    "variants": Kind(
        "A model of a problem's variants",
        VARIANTS,
        "spread_zoo.kinds.variants.weights:VariantNetwork",
        "spread_zoo.kinds.variants.transfer:TransferProposer",
        _VARIANT_TRAINING,
    ),
    "general-dit": Kind(
        "A DiT-MOO denoiser",
        GENERAL,
        "spread_zoo.kinds.general_dit.weights:GeneralDiT",
        "spread_zoo.kinds.general_dit.refinement:GeneralDiTProposer",
        Training("spread_zoo.training:GeneralDiTModule", "spread_zoo.training:TrialData"),
        companion="general",  # it only refines the steps of the local Gaussian processes, which do not always run
    ),
    "vae": Kind(
        "A conditional VAE",
        PREDICTOR,
        "spread_zoo.models.inverse:ConditionalVAE",
        "spread_zoo.kinds.inverse.proposer:InverseProposer",
        training=Training("spread_zoo.training:VAEModule", "spread_zoo.training:FamilyData"),
        training_on_runs=Training("spread_zoo.training:VAEModule", "spread_zoo.training:TaskRunData"),
    ),
    "ddpm": _DDPM,
    "sequence-dit": replace(
        _DDPM,
        title="A DiT-MOO for sequences",
        network="spread_zoo.models.sequence:SequenceDiT",
        scheduler=schedulers.SEQUENCE,
        format_version=3,
    ),
    "surrogate": Kind("Neural surrogates", SURROGATE, "spread_zoo.surrogates.tabular.ensemble:Ensemble.unbounded"),
    "bounded": Kind("Neural surrogates", SURROGATE, "spread_zoo.surrogates.tabular.ensemble:Ensemble"),
    "blend": Kind("Cross-validated surrogates", SURROGATE, "spread_zoo.surrogates.tabular.stacked:StackedSurrogate"),
    "calibrated": Kind(
        "Cross-validated surrogates", SURROGATE, "spread_zoo.surrogates.tabular.stacked:FrontCalibratedSurrogate"
    ),
}


def scheduler_of(config: Config) -> SchedulerConfig | None:
    """Return a denoiser's scheduler: the one in its config, or else its kind's. Other networks have none."""
    default = KINDS[config["kind"]].scheduler
    return SchedulerConfig.from_dict(config["scheduler"]) if default and "scheduler" in config else default
