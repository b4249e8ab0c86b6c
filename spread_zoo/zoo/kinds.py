"""One record for each kind of model. Classes are named as "module:Class", so reading this imports no torch.

A config only ever chooses among these records: nothing that it says is imported.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from spread_zoo.diffusion import schedulers
from spread_zoo.diffusion.schedulers import SchedulerConfig
from spread_zoo.zoo import card_text
from spread_zoo.zoo.card_text import Config


@dataclass(frozen=True)
class Role:
    """What a user does with a model."""

    wrapper: str  # what `from_pretrained` returns
    introduction: Callable[[str, Config], str]  # of the card, from the kind's title
    use: Callable[[Config], list[str]]  # the card's example, after `model` is loaded
    any_size: bool = False  # it has no variables or objectives of its own
    scaled: bool = False  # it is conditioned on objective values, and stores their scaler
    based: bool = False  # it holds the checkpoint that it was tuned from


SAMPLER = Role("spread_zoo.zoo.sampler:Sampler", card_text.sampler_introduction, card_text.sampler_use, scaled=True)
GENERAL = Role("spread_zoo.zoo.sampler:Sampler", card_text.general_introduction, card_text.general_use, any_size=True)
VARIANTS = Role(
    "spread_zoo.zoo.variant_sampler:VariantSampler",
    card_text.variants_introduction,
    card_text.variants_use,
    based=True,
)
PREDICTOR = Role("spread_zoo.zoo.predictor:Predictor", card_text.predictor_introduction, card_text.predictor_use)
SURROGATE = Role("spread_zoo.zoo.surrogate:Surrogate", card_text.surrogate_introduction, card_text.surrogate_use)


@dataclass(frozen=True)
class Kind:
    title: str  # how its card begins
    role: Role
    network: str  # a `Network`, whose `kind` is this record's key
    module: str | None = None  # the LightningModule that `finetune` trains it with
    proposer: str | None = None  # a `Proposer`, through which it takes part in a search
    beside: str | None = None  # a checkpoint of the zoo whose proposals are used along with its own
    scheduler: SchedulerConfig | None = None  # a denoiser's scheduler, if its config stores none
    newer: bool = False  # release 0.1.0 cannot read it, so it is never written as format 1


_DIT = Kind(
    "A DiT-MOO denoiser",
    SAMPLER,
    "spread_zoo.models.dit:DiTMOO",
    "spread_zoo.training.modules.generative:DiTModule",
    "spread_zoo.kinds.dit:DiTProposer",
    scheduler=schedulers.DIT,
)
KINDS = {
    "dit-moo": _DIT,
    "dit-moo-noise": replace(
        _DIT,
        title="A DiT-MOO that predicts the noise, as in the SPREAD paper,",
        scheduler=schedulers.DIT_AS_PUBLISHED,
        newer=True,
    ),
    "general": Kind(
        "A one-pass denoiser",
        GENERAL,
        "spread_zoo.kinds.general.weights:GeneralDenoiser",
        "spread_zoo.kinds.general.module:GeneralModule",
        "spread_zoo.kinds.general.proposer:GeneralProposer",
    ),
    "variants": Kind(
        "A model of a problem's variants",
        VARIANTS,
        "spread_zoo.kinds.variants.weights:VariantNetwork",
        "spread_zoo.training.modules.variants:VariantModule",
        "spread_zoo.kinds.variants.transfer:TransferProposer",
    ),
    "general-dit": Kind(
        "A DiT-MOO denoiser",
        GENERAL,
        "spread_zoo.kinds.general_dit.weights:GeneralDiT",
        "spread_zoo.kinds.general_dit.module:GeneralDiTModule",
        "spread_zoo.kinds.general_dit.refinement:GeneralDiTProposer",
        beside="general",  # it only refines the steps of the local Gaussian processes, which do not always run
    ),
    "vae": Kind(
        "A conditional VAE",
        PREDICTOR,
        "spread_zoo.models.inverse:ConditionalVAE",
        "spread_zoo.training.modules.generative:VAEModule",
    ),
    "ddpm": Kind(
        "A conditional DDPM",
        PREDICTOR,
        "spread_zoo.models.inverse:ConditionalDDPM",
        "spread_zoo.training.modules.generative:DDPMModule",
        scheduler=schedulers.DDPM,
    ),
    "surrogate": Kind("Neural surrogates", SURROGATE, "spread_zoo.surrogates.tabular.ensemble:Ensemble"),
    "bounded": Kind("Neural surrogates", SURROGATE, "spread_zoo.surrogates.tabular.bounded:BoundedEnsemble"),
    "blend": Kind("Cross-validated surrogates", SURROGATE, "spread_zoo.surrogates.tabular.stacked:StackedSurrogate"),
}
