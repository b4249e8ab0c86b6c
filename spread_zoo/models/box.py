from spread_zoo.models.tensors import OVERSHOOT, from_network, to_network  # noqa: F401
