"""Teachers, which make the training examples of an inverse model from a family's function. None needs Lightning.

A *pair* is a task together with a preference among the objectives, and its *answer* is the best design found for it.
`gradient.py` finds the answers of many pairs at once, and `black_box.py` runs that teacher on a surrogate.

Designs U (n, d) and tasks T (n, t) are in the unit box. Values Y (n, m + k) hold the m minimised objectives and then
the k constraints, which are met at <= 0. The values of a design that failed are NaN.
"""
