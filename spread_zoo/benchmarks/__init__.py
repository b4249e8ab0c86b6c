"""The built-in benchmarks and families, the generated problems, and finding a problem by its name."""
