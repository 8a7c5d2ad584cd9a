"""Other uses of the same samples: the convergence table, a forecast, outside drivers."""
