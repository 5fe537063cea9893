"""Applying a plan to tensors."""
