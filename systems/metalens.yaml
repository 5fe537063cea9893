optisys: 1
description: >-
  One metalens that focuses red, green and blue at the same distance. It starts as the textbook lens for green,
  which blurs the other two.

wavelength: [450 nm, 532 nm, 635 nm]
grid: {samples: 256, pitch: 500 nm}
max_loss: 0.1  # one sample to a cell is quick, and overstates the efficiency by a few per cent

parameters: {f: 400 um}

nodes:
  light: {type: flat_top, shape: circle, size: 120 um}
  lens:
    type: metasurface
    size: 120 um
    cell: 500 nm
    shape: circle
    phase: {lens: {focal_length: $f, wavelength: 532 nm}}
  focus: {type: site_array, sites: 1, pitch: 1 um, radius: 2.5 um, grid: {samples: 65, pitch: 250 nm}}

edges:
  - {from: light, to: lens}
  - {from: lens, to: focus, distance: $f}

optimize:
  variables: {lens.phase: {}}
  objectives:
    - {target: focus.efficiency, value: 0.5}
  steps: 60
