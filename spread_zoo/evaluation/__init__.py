"""The driver, which alone calls a user's function: here, on workers or on an executor. And a run's journal."""
