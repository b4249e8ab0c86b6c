"""The papers' methods beside their published figures."""
