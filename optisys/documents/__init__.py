"""A system as plain values: describing it, addressing and editing its values, and saving it."""
