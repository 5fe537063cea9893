optisys: 1
wavelength: 1 um
nodes:
  laser: {type: gaussian, waist: 1 mm}
  lens: {type: thin_lens, focal_length: 50 mm}
  fiber: {type: fiber, waist: 16 um}
edges:
  - {from: laser, to: lens}
  - {from: lens, to: fiber, distance: 50 mm, name: gap}
