"""Choosing the next samples: where to start, the cheapest plan, and its next round."""
