"""The base classes of elements and propagators, and the records that they give to the planner."""
