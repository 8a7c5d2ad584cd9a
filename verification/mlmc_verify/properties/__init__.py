"""Claims that hold for every input, tested on examples that Hypothesis generates."""
