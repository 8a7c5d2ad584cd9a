"""All that `mlmc_verify` may use of the engine's inside, one module a layer.

These names are not public. Behind them, the engine's files can move without touching the suite.
"""
