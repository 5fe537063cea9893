optisys: 1
description: >-
  The qubit-addressing system with three cemented doublets of f = 15 mm in place of its ideal lenses. Their spherical
  aberration blurs the spots, and the metasurface is optimised to undo it.

wavelength: 500 nm
tolerance: 0.01

parameters:
  pattern: all_on        # or checkerboard, center_off
  doublet:
    - {radius: 12 mm, thickness: 2.5 mm, material: N-BK7}
    - {radius: -9 mm, thickness: 1 mm, material: SF5}
    - {radius: -15.5981 mm}
  front: 13.9628 mm      # to its front focus
  back: 13.616 mm        # to its best focus, 76 µm short of the paraxial one

nodes:
  laser: {type: flat_top, shape: circle, size: 3 mm}
  metasurface:
    type: metasurface
    size: 3 mm
    cell: 7.5 um
    phase: {wgs: {sites: 7, pitch: 75 um, focal_length: 15 mm, seed: 1}}
  lens: {type: lens, surfaces: $doublet}
  dmd: {type: dmd, pixel_pitch: 7.5 um, super_cell: 10, sites: 7, pattern: $pattern}
  collimator: {type: lens, surfaces: $doublet, reverse: true}
  stop: {type: aperture, shape: circle, size: 3.3 mm}
  objective: {type: lens, surfaces: $doublet}
  atoms: {type: site_array, sites: 7, pitch: 75 um, radius: 4 um, lit: $pattern, magnification: -1}

edges:
  - {from: laser, to: metasurface}
  - {from: metasurface, to: lens, distance: $front}
  - {from: lens, to: dmd, distance: $back}
  - {from: dmd, to: collimator, distance: $back}
  - {from: collimator, to: stop, distance: $front}
  - {from: stop, to: objective, distance: $front}
  - {from: objective, to: atoms, distance: $back}

optimize:
  variables: {metasurface.phase: {}}
  objectives:
    - {maximize: atoms.efficiency}
    - {maximize: atoms.uniformity, weight: 0.3}
  steps: 20
