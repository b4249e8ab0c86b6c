"""The `general-dit` checkpoint: a DiT-MOO that refines trust-region steps for problems of any size."""
