"""The sources of proposals. To add one, write a `Source` in a file of its own, and list it here."""

from spread_zoo.engine.proposals import (
    adaptive_mutation,
    estimated_descent,
    evolutionary,
    repair,
    restarts,
    screening,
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
    restarts.Restarts,
    screening.Screening,
]
