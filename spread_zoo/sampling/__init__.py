"""The one sampler: propose, guide, select. `loop.py` shows how the parts fit together."""
