"""Drawing samples: noise, batches, where they run, and the ledger that adds them up."""
