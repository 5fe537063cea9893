"""A system as a graph and as a torch module."""
