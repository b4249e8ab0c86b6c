"""Reverse diffusion in three parts: a noise schedule, a scheduler that takes one step, and the loop that joins them.

Start reading at `loop.py`. Time runs from 0 (a clean design) to 1 (pure noise). The code does only arithmetic on its
arrays, so it takes torch tensors on any device, and NumPy arrays too.
"""
