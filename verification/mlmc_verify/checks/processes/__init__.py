"""Air density, settling, deposition, decay and exposure."""
