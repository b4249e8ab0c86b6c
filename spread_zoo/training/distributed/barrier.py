from spread_zoo.training.distributed.stopping import at_own_pace  # noqa: F401
