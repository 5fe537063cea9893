"""Choosing every grid of a system from the light that matters, to one tolerance.

Read `plan_cache`, `grid_selection`, `controller`, `phase_space_trace`, `window_and_carrier`, `grids` and `trial`, in
that order. Once the grids exist, `optisys.planning` lays out the run.

A *cut* here is a quick run of the bench along one line (`line_cut`). A *cutoff* is the spatial frequency up to which an
edge's scattered light is followed. The *survey* is a coarse first run, which measures how brightly each edge is lit.
"""
