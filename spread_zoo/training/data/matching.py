from spread_zoo.training.data.runs import union_of_spaces as united  # noqa: F401
