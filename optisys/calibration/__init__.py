"""Matching a model to the bench in the lab: fits to measurements, their error bars, and feedback."""
