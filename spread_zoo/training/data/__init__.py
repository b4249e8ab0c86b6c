"""The DataModules, and the readers of stored runs."""
