"""The sources of proposals that need no weights. To add one, write a `Source` in its own file and list it here."""

from spread_zoo.engine.proposals.adaptive_mutation import AdaptiveMutation
from spread_zoo.engine.proposals.estimated_descent import EstimatedDescent
from spread_zoo.engine.proposals.evolutionary import Crossover, Difference, Jitter
from spread_zoo.engine.proposals.repair import Repair
from spread_zoo.engine.proposals.restarts import Restarts
from spread_zoo.engine.proposals.screening import Screening
from spread_zoo.engine.proposals.unconstrained import UnconstrainedArchive
from spread_zoo.engine.source import Source
from spread_zoo.engine.trust_region.quasi_newton import QuasiNewton
from spread_zoo.engine.trust_region.source import TrustRegions

SOURCES: list[type[Source]] = [
    Difference,
    Crossover,
    EstimatedDescent,
    Jitter,
    UnconstrainedArchive,
    Repair,
    TrustRegions,
    AdaptiveMutation,
    Restarts,
    Screening,
    QuasiNewton,
]
