optisys: 1
description: >-
  A deformable mirror digs a dark hole behind a vortex coronagraph. Polishing errors of 3 nm scatter starlight past the
  coronagraph, and optimising the 24 × 24 actuators cancels it from 3 to 8 λ/D on one side of the star.

wavelength: 500 nm

parameters:
  f: 1 m
  diameter: 10 mm
  unit: 500 nm * $f / $diameter   # λ/D on the camera

nodes:
  star: {type: flat_top, shape: circle, size: $diameter}
  polish: {type: rough_surface, spectrum: f^-2.5, periods: [$diameter / 12, $diameter], rms: 3 nm, seed: 1}
  mirror: {type: deformable_mirror, actuators: 24, pitch: $diameter / 22}
  vortex: {type: vortex_plate, charge: 4}
  lyot: {type: aperture, shape: circle, size: 0.9 * $diameter}
  hole: {type: detector, grid: {samples: [20, 32], pitch: $unit / 4, center: [5.5 * $unit, 0]}}

edges:
  - {from: star, to: polish}
  - {from: polish, to: mirror}
  - {from: mirror, to: vortex, distance: 2 * $f, method: fraunhofer, focal_length: $f}
  - {from: vortex, to: lyot, distance: 2 * $f, method: fraunhofer, focal_length: $f}
  - {from: lyot, to: hole, distance: 2 * $f, method: fraunhofer, focal_length: $f}

optimize:
  variables: {mirror.heights: {scale: 1 nm}}
  objectives: [{minimize: hole.power}]
  steps: 40
