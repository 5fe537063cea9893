optisys: 1
description: >-
  A vortex of charge 4 in the focus sends all of a star's light outside the pupil, where the Lyot stop blocks it. A
  source off the axis passes: try --set "star.tilt=[300 urad, 0]".

wavelength: 500 nm

parameters: {f: 1 m}

nodes:
  star: {type: flat_top, shape: circle, size: 10 mm}
  vortex: {type: vortex_plate, charge: 4}
  lyot: {type: aperture, shape: circle, size: 9 mm}
  camera: {type: detector, window: 2 mm}

edges:
  - {from: star, to: vortex, distance: 2 * $f, method: fraunhofer, focal_length: $f}
  - {from: vortex, to: lyot, distance: 2 * $f, method: fraunhofer, focal_length: $f}
  - {from: lyot, to: camera, distance: 2 * $f, method: fraunhofer, focal_length: $f}
