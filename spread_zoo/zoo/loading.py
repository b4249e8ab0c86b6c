from spread_zoo.zoo.pretrained import as_model, from_pretrained, from_zoo, wrap  # noqa: F401
