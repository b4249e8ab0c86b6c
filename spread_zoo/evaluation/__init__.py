"""Evaluate the user's function, in this process, on workers or on an executor, and store the results of a run."""
