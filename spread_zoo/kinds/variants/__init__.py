"""A model of stored runs, which speeds up the search on a new variant of their problem."""
