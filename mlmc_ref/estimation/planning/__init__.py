"""Choosing the next samples: the first level, the optimal allocation, and its next round."""
