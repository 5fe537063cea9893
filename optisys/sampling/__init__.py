"""Choosing every grid of a system from the light that matters, to one tolerance."""
