"""Merged into `catalogue`."""

from spread_zoo.benchmarks.catalogue import as_family, as_problem, load_object, named_family, named_problem  # noqa: F401
