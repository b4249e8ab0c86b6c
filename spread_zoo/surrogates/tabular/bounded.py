"""The name under which `zoo/kinds.py` builds the kind "bounded"."""

from spread_zoo.surrogates.tabular.ensemble import Ensemble


class BoundedEnsemble(Ensemble):
    pass
