"""The one engine: propose, guide, select. `engine.py` shows how the parts fit together."""
