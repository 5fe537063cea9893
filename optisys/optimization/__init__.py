"""Optimising a whole system end to end."""
