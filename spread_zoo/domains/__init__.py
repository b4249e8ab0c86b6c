"""Domains are built-in families of real design problems. Each folder holds a simulator, an export and a picture.

To add one, subclass `Domain` in a new folder, and list it in `benchmarks.catalogue.DOMAINS`.
"""
