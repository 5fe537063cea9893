"""The report: one self-contained page with the system, its light and its metrics."""
