"""Reverse diffusion in three parts: a noise schedule, a scheduler that takes one step, and the loop that joins them.

Start reading at `loop.py`. Time runs from 0 (a clean design) to 1 (pure noise). `moves.py` plans SPREAD's guidance,
and `chain.py` passes it to the loop. All but `chain.py` take NumPy arrays as well as torch tensors on any device.
"""
