"""Problems and families: their objectives, and how a user's function is called and its results are read."""
