"""Each part of a result's error and work, against a truth of its own."""
