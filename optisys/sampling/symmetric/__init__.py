"""Planning a bench by its symmetry: as azimuthal orders on a radius if it is round, or as two lines if it separates."""
