"""Drawing samples: noise, batches, where they run, and the run's state that adds them up."""
