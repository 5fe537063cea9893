"""Light as azimuthal orders on a radius, or as a product of two lines: grids, edges, windows and views."""
