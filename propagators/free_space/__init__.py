"""Free space as kernels and sums, and the base of the built-in methods."""
