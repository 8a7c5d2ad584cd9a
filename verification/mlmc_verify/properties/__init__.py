"""Claims that hold for every input, tested on examples that Hypothesis generates.

`strategies` says what a user can ask. Each other module has a few claims: a function's docstring is
the claim, and it returns how far an example is from meeting it.
"""
