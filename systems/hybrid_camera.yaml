optisys: 1
description: >-
  A camera of f = 10 mm and f/4 over ±10°: a stop, and one moulded meniscus whose back is diffractive, which cancels
  the plastic's colour. A chart of 512 × 512 pixels at infinity is imaged in three colours on a sensor with a mosaic.

wavelength: [470 nm, 550 nm, 630 nm]
weights: [1, 1, 1]

nodes:
  scene: {type: extended_source, values: {file: colour_chart.png}, angular_pitch: 0.6888 mrad, irradiance: 0.01 W/m^2}
  lens:
    type: lens
    surfaces:
      - {diameter: 2.5 mm, thickness: 0.5 mm}
      - {radius: -16.55 mm, thickness: 4 mm, material: PMMA, aspheric: {4: -4.448e+6}}
      - {radius: -4.293 mm, diffractive: {coefficients: {2: -3.0e+7, 4: -8.5e+11}}}
  camera:
    type: camera
    pixel_pitch: 6.9 um
    pixels: 512
    exposure: 30 ms
    quantum_efficiency: 0.6
    mosaic: RGGB
    full_well: 30000

edges:
  - {from: scene, to: lens}
  - {from: lens, to: camera, distance: 10.8 mm, name: gap}

optimize:
  scenarios:  # the lens is judged by its spots, from the axis to a corner, each in all three colours
    - scene: {type: plane_wave, tilt: [[[0 deg], [6 deg], [10 deg], [14 deg]], 0]}
      camera: {type: psf_meter, window: {size: 40 um, center: chief_ray}, periods: [13.8 um, 27.6 um]}
  variables:
    lens.surfaces.2.diffractive.coefficients.2: {}
    lens.surfaces.2.diffractive.coefficients.4: {}
    gap.distance: {scale: 20 um}
  objectives:
    - {maximize: camera.mtf}
  steps: 8
