"""The engine, which proposes designs, guides them and selects the best. It never calls the user's function.

Start reading at `engine.py`. `search.py` wraps the engine in the user's units. Inside this package, designs U lie in
the unit box, objectives F are minimised, and constraints G are met at or below 0. The archive is the set of the best
designs so far, and a parent is a member of it from which a new design is made.
"""
