"""Bayesian optimisation of expensive experiments, with an ask-and-tell interface."""
