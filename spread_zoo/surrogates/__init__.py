"""Models of a problem's values, fitted to evaluations."""
