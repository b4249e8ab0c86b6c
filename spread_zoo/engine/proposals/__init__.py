"""The sources of proposals. To add one, write a `Source` in a file of its own, and list it here."""

from spread_zoo.engine.proposals import (
    adaptive_mutation,
    covariance,
    estimated_descent,
    evolutionary,
    momentum,
    repair,
    restarts,
    screening,
    substitution,
    unconstrained,
)
from spread_zoo.engine.source import Source
from spread_zoo.engine.trust_region import source as trust_region

SOURCES: list[type[Source]] = [
    evolutionary.Blend,
    evolutionary.Difference,
    evolutionary.Crossover,
    evolutionary.Mutation,
    estimated_descent.EstimatedDescent,
    evolutionary.Jitter,
    unconstrained.UnconstrainedArchive,
    repair.Repair,
    trust_region.TrustRegions,
    adaptive_mutation.AdaptiveMutation,
    covariance.SharedCovariance,
    restarts.Restarts,
    momentum.Momentum,
    substitution.Substitution,
    screening.Screening,
]
