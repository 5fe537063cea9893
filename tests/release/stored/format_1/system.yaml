optisys: 1
description: A small design, stored to prove that format 1 stays readable.
wavelength: 500 nm
grid:
  samples: [16, 15]
  pitch: 8 um
parameters: {z: 4.606968652402428 mm}
nodes:
  laser:
    type: gaussian
    center: [4 um, 0]
    waist: 25 um
  plate:
    type: metasurface
    size: 96 um
    cell: 8 um
    phase: {file: system-plate-phase-0b51269f.npy}
  camera:
    type: detector
    grid: {samples: 9, pitch: 6 um}
edges:
- {from: laser, to: plate}
- {from: plate, to: camera, name: gap, distance: $z}
optimize:
  variables:
    plate.phase: {}
    z: {min: 4.5 mm, max: 9 mm}
  objectives:
  - {maximize: camera.peak}
  steps: 3
