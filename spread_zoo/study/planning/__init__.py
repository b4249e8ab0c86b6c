"""Choose the next experiments of a study."""
