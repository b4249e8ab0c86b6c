from spread_zoo.models.tensors import condition, generate  # noqa: F401
