"""The Bayesian methods of the SPREAD and CDM-PSL papers."""
