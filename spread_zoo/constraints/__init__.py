"""Constraints written as text: parsing them, evaluating them, and moving designs onto them."""
