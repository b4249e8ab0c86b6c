"""Trust-region search on local Gaussian processes, for functions without gradients."""
