"""Variables, problems and the built-in benchmarks."""
