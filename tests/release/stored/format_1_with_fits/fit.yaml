optisys: 1
wavelength: 633 nm
nodes:
  laser: {type: gaussian, power: 1.0e-10, waist: 400 um}
  plate: {type: metasurface, size: 3 mm, cell: 250 um}
  camera: {type: camera, pixel_pitch: 100 um, pixels: 12, exposure: 0.001, read_noise: 3.0}
edges:
- {from: laser, to: plate}
- {from: plate, to: camera, name: gap, distance: 500 mm}
fit:
  variables: [laser.waist, laser.power]
  priors: {laser.power: 0.05 nW}
  frames:
  - detector: camera
    values: {file: fit-fit-frames-values-a07294f1.npy}
