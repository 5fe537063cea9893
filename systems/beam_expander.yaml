optisys: 1
description: >-
  A helium-neon laser, focused through a pinhole and collimated twenty times wider. No plane has a grid: the light is
  5 µm wide on one and 8 mm on the next.

wavelength: 632.8 nm

parameters: {first: 10 mm, second: 200 mm}

nodes:
  laser: {type: gaussian, waist: 0.4 mm}
  objective: {type: thin_lens, focal_length: $first}
  pinhole: {type: aperture, shape: circle, size: 15 um}
  collimator: {type: thin_lens, focal_length: $second}
  screen: {type: detector}

edges:
  - {from: laser, to: objective}
  - {from: objective, to: pinhole, distance: $first}
  - {from: pinhole, to: collimator, distance: $second}
  - {from: collimator, to: screen, distance: $second}
