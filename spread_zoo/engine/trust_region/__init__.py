"""Trust-region search on surrogate models, for functions without gradients."""
