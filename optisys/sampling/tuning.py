"""The constants that trade a plan's error against its cost. `benchmarks/calibrate.py` varies each on seeded benches.

Read them as `tuning.NAME`, so that a change reaches every user.
"""

import math

# The error budget, as parts of the tolerance.

TAPER_SHARE = 1 / 6
"""For each taper, roll-off and drawing. They do not add up to it, since little light comes near their worst case."""
SCATTER_SHARE = 0.3
"""For all the scattered light that is left out."""
WEIGHED_SHARE = 0.2
"""For the light that a cut finds past one cutoff. Few cutoffs come near it, and the cut then measures them all."""
CUT_SHARE = 0.5
"""Within which that measure must lie for a plan to be accepted with no finer one."""
AGREEMENT_SHARE = 0.3
"""Within which a plan and a finer one must agree, since the finer one is not exact either."""
CORNER_SHARE = 0.6
"""For light in the corners of a window, from which a round beam's rays are not traced."""

# Scattered light in closed form. A cycle is one period across the light on an edge's plane.

FEWEST_CYCLES = 4
"""That every edge keeps."""
SECOND_SCATTER = 1.5
"""The cycles that are kept of light which a second edge scatters, over (contrast / tolerance)^(2/3)."""
UNWEIGHED_CYCLES = 64
"""With which such light starts where no cut can weigh it, if more would be costly."""

# Scattered light by a cut.

NEAR_CYCLES = 16, 64, math.inf
"""The limits that are tried in turn on light which a second edge scatters, until a cut finds one to be enough."""
PROBES = 3
"""Random fields that run backward. An error's estimate scatters by 1 / (2·√PROBES) of itself."""
STRAY_LIGHT = 0.03
"""The part of its power that a pixel array is taken to send anywhere, so that a plan outlasts a change of pattern."""
CUTOFF_GROWTH = 1.3
"""The least factor by which each finer plan raises a weighed cutoff."""
LONGEST_CUT = 2**19
"""Samples on one line."""
DARKEST_CUT = 1e-7
"""Of the sources' power, in a window. A darker cut has missed the light."""

# When a plan no longer holds. An error grows as the root of each, and a plan is accepted at AGREEMENT_SHARE.

EDGE_MARGIN = 4.0
"""The factor by which the light that an edge scatters may grow, over the light in the windows."""
DARKNESS_MARGIN = 8.0
"""The factor by which a window may grow darker, over the sources."""

# The controller.

MOST_LEVELS = 3
"""Of finer plans."""
MOST_WIDENINGS = 4
"""Of a window that is to hold the beam."""
TRIAL_MEMBERS = 5
"""Of a batch, that a trial runs until another member is found to need more."""
BRIGHT_WINDOW = 0.02
"""Of the sources' power. A large plan that leaves out no light needs no finer one if each window gets this."""
GENTLE_SINE = 0.2
"""Of the light in a real lens, past which only a finer plan shows whether its regions hold it."""
DARK_PLANE = 0.01
"""Of the sources' power. Below it, the light on a plane says nothing of the light that a derivative has there."""

# Pictures.

RANK_SHARE = 0.5
"""Of the tolerance, for the convolutions that are left out, in the image of one pixel. Wider features have less."""
SERIES_DECAY = 0.3
"""The terms of a series over the field that are left out, as a part of the last two that are kept."""

# Sizes, in samples on the largest plane.

CHEAP_SAMPLES = 600**2
"""A run takes a small part of a second. Larger plans are worth a cut."""
WANTED_BEAM = 1000
"""Along one axis. A PSF meter's plane holds a beam of up to this many for its MTF, whatever its window."""
COMFORTABLE_SAMPLES = 1000**2
SLOW_SAMPLES = 2500**2
"""A run takes seconds, and a window is not widened past this to hold its beam."""
MOST_SAMPLES = 5000**2

# The radial and the separable bases. Times are those of a first run on two cores, in seconds.

SYMMETRIC_SHARE = 0.01
"""Of the tolerance, for each taper, roll-off, quadrature and transform. No finer plan checks them in a dark window."""
LOOP_SHARE = 1e-3
"""Of that, on a bench with a loop, where a resonance multiplies the error of one trip by its finesse."""
SYMMETRIC_ERRORS = 10
"""A detector's estimated error, in those."""
CROSS_SHARE = 0.2
"""For the phase by which exact free space is no product along x and y, at the steepest ray that matters."""
MOST_MISFIT = 1e-9
"""By which an array of pixels may differ from a product of a row and a column. That is round-off."""
FLAT_TOP_CYCLES = 0.25
"""Over the fraction of the power that may miss an automatic window: the cycles to which a fully lit rim is followed."""
FIRST_NEAR_CYCLES = 64
"""To which the coarsest plan follows light that a second edge scatters."""
SECOND_RIM = 0.75
"""The next plan's, over (the cycles across the window / its part of the power / tolerance²)^(1/3)."""
MOST_GAIN = 8.0
"""The most by which a finer plan is taken to be nearer the truth than to the plan before."""
KEPT_CYCLES, KEPT_BLUR = 1.0, 0.1
"""By which the wavefronts may change in all, and a size as a part of its taper's blur, for a plan to be kept."""
QUICK_SYMMETRIC_SECONDS = 0.6
"""Past which Cartesian grids are priced too."""
FEW_ORDERS = 16
"""Past which they are priced too for a bench that is trained."""
COMPLETE_SECONDS = 1.0
"""Within which a plan follows all the scattered light, for each member of a batch."""
WIDENING_SECONDS = 6.0
"""For all the wider windows that are tried to hold a beam, for each member."""
MOST_SYMMETRIC_SECONDS = 20.0
"""For each member."""
SECONDS_PER_MEASURED_SAMPLE = 3e-8
MOST_ORDERS, MOST_TERMS = 96, 8
MOST_RADII = 2**22
