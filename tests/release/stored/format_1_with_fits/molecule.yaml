optisys: 1
wavelength: 680 nm
nodes:
  dye:
    type: dipole
    orientation: [1.0, 0.0, 1.0]
    power: 1.0e-12
  objective: {type: objective, focal_length: 2 mm, na: 0.8, reverse: true}
  tube: {type: objective, focal_length: 200 mm, na: 0.02}
  end: {type: camera, pixel_pitch: 26 um, pixels: 6, exposure: 0.001, gain: 2.0, offset: 100.0}
edges:
- {from: dye, to: objective}
- {from: objective, to: tube}
- {from: tube, to: end}
