"""The model against measurements."""
