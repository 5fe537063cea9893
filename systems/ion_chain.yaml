optisys: 1
description: >-
  A chain of 32 calcium ions, addressed at 729 nm. An acousto-optic deflector makes one beam for each tone, and a relay
  images it onto the pupil of an objective. Each beam has its own frequency, so neighbours add in power.

wavelength: 729 nm

parameters:
  ions: 32
  pitch: 4 um
  velocity: 650 m/s
  f1: 100 mm
  f2: 300 mm
  f: 30 mm

nodes:
  laser: {type: gaussian, waist: 1.5 mm, power: 10 mW}
  aod:
    type: aod
    tones: {count: $ions, center: 100 MHz, spacing: $pitch * $velocity * $f2 / ($f1 * $f * 729 nm)}
    center_frequency: 100 MHz
    velocity: $velocity
  first: {type: thin_lens, focal_length: $f1, diameter: 25.4 mm}
  second: {type: thin_lens, focal_length: $f2, diameter: 50.8 mm}
  objective: {type: objective, focal_length: $f, na: 0.35}
  ions: {type: trap_array, sites: [$ions, 1], pitch: $pitch, radius: 2 um, magnification: -1}

edges:
  - {from: laser, to: aod}
  - {from: aod, to: first, distance: $f1}
  - {from: first, to: second, distance: $f1 + $f2}
  - {from: second, to: objective, distance: $f2}
  - {from: objective, to: ions}
