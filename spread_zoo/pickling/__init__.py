"""The state that an `Optimizer` and a `PymooAlgorithm` store when they are pickled."""
