optisys: 1
description: >-
  Two metasurfaces that send each of three Hermite-Gaussian modes into its own fibre. They start as two plain lenses.

wavelength: 1550 nm
grid: {samples: 192, pitch: 4 um}
max_loss: 0.1  # one sample to a cell is quick, and overstates the efficiency by a few per cent

parameters: {m: 0, n: 0, x: 0 um, y: 60 um}

nodes:
  mode: {type: hermite_gauss, waist: 90 um, m: $m, n: $n}
  first: {type: metasurface, size: 512 um, cell: 4 um, phase: {lens: {focal_length: 30 mm}}}
  second: {type: metasurface, size: 512 um, cell: 4 um, phase: {lens: {focal_length: 8 mm}}}
  fiber: {type: fiber, waist: 30 um, center: [$x, $y], grid: {samples: 96, pitch: 4 um}}

edges:
  - {from: mode, to: first}
  - {from: first, to: second, distance: 6 mm}
  - {from: second, to: fiber, distance: 6 mm}

optimize:
  variables: {first.phase: {blur: 1}, second.phase: {blur: 1}}
  scenarios:
    - {m: 0, n: 0, x: 0 um, y: 60 um}
    - {m: 1, n: 0, x: -52 um, y: -30 um}
    - {m: 0, n: 1, x: 52 um, y: -30 um}
  objectives:
    - {target: fiber.efficiency, value: 1}
  steps: 120
