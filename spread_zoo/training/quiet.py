from spread_zoo.training.console import quietly  # noqa: F401
