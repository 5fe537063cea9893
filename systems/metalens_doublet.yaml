optisys: 1
description: >-
  Two metasurfaces on one slab of silica, as a camera lens of f = 0.7 mm and f/2 over ±25°. It starts plain: a bare stop
  on the front, and the textbook parabolic lens on the back. Both phases and the slab are then optimised for the
  Strehl ratio at five fields, each in a window that follows its chief ray.

wavelength: 850 nm

parameters:
  f: 0.7 mm
  field: [0 deg, 6.25 deg, 12.5 deg, 18.75 deg, 25 deg]

nodes:
  light: {type: plane_wave, tilt: [$field, 0]}
  doublet:
    type: lens
    surfaces:
      - diameter: $f / 2
        thickness: 0.7 mm
        material: fused_silica
        diffractive: {coefficients: {2: 0, 4: 0}}
      - diffractive: {coefficients: {2: -5.28e+9, 4: 0}}  # −π·r² / λf
  focus: {type: psf_meter, window: {size: 20 um, center: chief_ray}, periods: [20 um, 10 um, 5 um, 2.5 um]}

edges:
  - {from: light, to: doublet}
  - {from: doublet, to: focus, distance: $f}

optimize:
  variables:
    doublet.surfaces.0.thickness: {min: 0.5 mm, max: 1.5 mm, scale: 50 um}
    doublet.surfaces.0.diffractive.coefficients.2: {}
    doublet.surfaces.0.diffractive.coefficients.4: {}
    doublet.surfaces.1.diffractive.coefficients.2: {}
    doublet.surfaces.1.diffractive.coefficients.4: {}
  objectives:
    - {maximize: focus.strehl}
  steps: 15
