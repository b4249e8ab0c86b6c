"""The surrogates that `propose` fits to a table and stores in a checkpoint."""
