optisys: 1
description: >-
  The qubit-addressing system as it stands on a table: a 4 mm metasurface, three inch doublets of f = 100 mm a focal
  length from their neighbours, and a DLP6500. An iris in the relay stops the mirrors' higher orders, whose light
  would hold the crosstalk near −50 dB.

wavelength: 532 nm

parameters:
  pattern: checkerboard  # or all_on, center_off
  pitch: 75.6 um         # ten mirrors
  aperture: 25.4 mm
  iris: 7 mm             # the first orders lie 7 mm from the axis
  doublet:
    - {radius: 62.75 mm, thickness: 4 mm, material: N-BK7, diameter: $aperture}
    - {radius: -45.71 mm, thickness: 2.5 mm, material: SF5}
    - {radius: -128.23 mm}
  front: 98.755 mm       # from its vertices to its foci
  back: 97.123 mm

nodes:
  laser: {type: gaussian, waist: 1.33 mm}
  metasurface:
    type: metasurface
    size: 4 mm
    cell: 4 um
    phase: {wgs: {sites: 7, pitch: $pitch, focal_length: 100.025 mm, seed: 1}}
  lens: {type: lens, surfaces: $doublet}
  dmd: {type: dmd, preset: dlp6500, super_cell: 10, sites: 7, pattern: $pattern}
  collimator: {type: lens, surfaces: $doublet, reverse: true}
  iris: {type: aperture, shape: circle, size: $iris}
  objective: {type: lens, surfaces: $doublet}
  atoms: {type: site_array, sites: 7, pitch: $pitch, radius: 16 um, lit: $pattern, magnification: -1}

edges:
  - {from: laser, to: metasurface}
  - {from: metasurface, to: lens, distance: $front}
  - {from: lens, to: dmd, distance: $back}
  - {from: dmd, to: collimator, distance: $back}
  - {from: collimator, to: iris, distance: $front}
  - {from: iris, to: objective, distance: $front}
  - {from: objective, to: atoms, distance: $back}

optimize:
  variables: {metasurface.phase: {}}
  scenarios: [{pattern: all_on}, {pattern: center_off}, {pattern: checkerboard}]
  objectives:
    - {maximize: atoms.uniformity}
    - {minimize: atoms.crosstalk_db, floor: -62 dB}
    - {above: atoms.efficiency, value: 0.9, relative: true, weight: 0.3}
  steps: 110
