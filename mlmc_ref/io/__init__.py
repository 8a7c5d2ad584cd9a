"""Files in and out: scenarios, tables, results, checkpoints, plots."""
