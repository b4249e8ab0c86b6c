from spread_zoo.training.finetuning import store  # noqa: F401
