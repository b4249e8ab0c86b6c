"""The sources of proposals. To add one, write a `Source` in a file of its own, and list it here."""

from spread_zoo.engine.proposals import (
    covariance,
    denoising,
    estimated_descent,
    evolutionary,
    leaps,
    momentum,
    repair,
    restarts,
    screening,
    substitution,
    unconstrained,
)
from spread_zoo.engine.source import Source
from spread_zoo.engine.trust_region import source as trust_region
from spread_zoo.kinds.variants import transfer

SOURCES: list[type[Source]] = [
    evolutionary.Blend,
    evolutionary.Difference,
    evolutionary.Crossover,
    evolutionary.Mutation,
    denoising.General,
    denoising.ReverseDiffusion,
    estimated_descent.EstimatedDescent,
    evolutionary.Jitter,
    unconstrained.UnconstrainedArchive,
    repair.Repair,
    trust_region.TrustRegions,
    leaps.Leaps,
    covariance.SharedCovariance,
    restarts.Restarts,
    momentum.Momentum,
    transfer.Transfer,
    substitution.Substitution,
    screening.Screening,
]
