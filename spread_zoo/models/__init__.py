"""The generative networks, their losses and their optimisers, in plain PyTorch."""
