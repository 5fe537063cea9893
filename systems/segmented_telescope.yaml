optisys: 1
description: >-
  A telescope of 18 hexagonal segments and three struts, about the size of the James Webb. Its segments are out of phase
  by some tens of nanometres, and optimising brings them together.

wavelength: 2 um

parameters: {f: 131.4 m}

nodes:
  star: {type: plane_wave, irradiance: 1 W/m^2}
  primary:
    type: segmented_mirror
    rings: 2
    size: 1.32 m
    gap: 7 mm
    omit: [0]
    pistons: [90 nm, -40 nm, 0, 120 nm, -150 nm, 30 nm, -80 nm, 60 nm, 170 nm, -20 nm, -110 nm, 50 nm, 0, -160 nm, 100 nm, 20 nm, -60 nm, -30 nm]
  struts:
    type: pupil
    blocked: [{shape: struts, count: 3, width: 0.1 m, rotation: 90 deg}]
  camera: {type: detector, window: 1.3 mm}

edges:
  - {from: star, to: primary}
  - {from: primary, to: struts}
  - {from: struts, to: camera, distance: 2 * $f, method: fraunhofer, focal_length: $f}

optimize:
  variables: {primary.pistons: {}}
  objectives: [{maximize: camera.peak}]
  steps: 20
