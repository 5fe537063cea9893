optisys: 1
description: A small design, stored to prove that format 1 stays readable.
wavelength: 500 nm
grid: {samples: [16, 15], pitch: 8 um}
parameters: {z: 5 mm}
nodes:
  laser: {type: gaussian, waist: 25 um, center: [4 um, 0]}
  plate: {type: metasurface, size: 96 um, cell: 8 um, phase: {lens: {focal_length: 20 mm}}}
  camera: {type: detector, grid: {samples: 9, pitch: 6 um}}
edges:
  - {from: laser, to: plate}
  - {from: plate, to: camera, distance: $z, name: gap}
optimize:
  variables: {plate.phase: {}, z: {min: 4.5 mm, max: 9 mm}}
  objectives: [{maximize: camera.peak}]
  steps: 3
