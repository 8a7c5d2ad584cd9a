"""From paths to an estimate with an error bar."""
