optisys: 1
description: >-
  A cemented achromat of f = 100 mm, filled to 90 % of its inch. Its spherical aberration moves the best focus 0.1 mm
  before the paraxial one, and leaves a Strehl ratio of 0.84 there. A thin lens would hide both.

wavelength: 587.6 nm

nodes:
  beam: {type: flat_top, shape: circle, size: 22.86 mm}
  doublet:
    type: lens
    surfaces:
      - {radius: 62.75 mm, thickness: 4 mm, material: N-BK7, diameter: 25.4 mm}
      - {radius: -45.71 mm, thickness: 2.5 mm, material: SF5}
      - {radius: -128.23 mm}
  focus: {type: psf_meter, pupil_distance: 100 mm, radii: [3 um, 10 um], window: 100 um}

edges:
  - {from: beam, to: doublet}
  - {from: doublet, to: focus, distance: 97.0614 mm, name: gap}
