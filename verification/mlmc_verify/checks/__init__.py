"""The checks. Each takes a `Trial` and returns its findings; `catalogue` lists them all."""
