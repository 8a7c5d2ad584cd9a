"""The history of the asv series over the releases, and the gate against regressions."""
