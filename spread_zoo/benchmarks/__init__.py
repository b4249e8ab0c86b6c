"""The built-in problems and families, and finding them by name."""
