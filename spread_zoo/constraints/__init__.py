"""Constraints written as text: parsing and evaluating them, and projecting designs onto them."""
