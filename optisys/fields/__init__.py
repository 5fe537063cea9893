"""Light on a sampled plane."""
