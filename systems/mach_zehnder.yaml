optisys: 1
description: >-
  A Mach-Zehnder interferometer. With no delay all the light reaches "bright"; half a wavelength sends it to "dark".

wavelength: 633 nm
grid: {samples: 128, pitch: 25 um}

parameters: {arm: 100 mm, delay: 0 nm, tilt: 0 urad}

nodes:
  laser: {type: gaussian, waist: 400 um}
  split: {type: beam_splitter}
  upper: {type: mirror, tilt: [$tilt, 0]}
  lower: {type: mirror}
  join: {type: beam_splitter}
  bright: {type: detector}
  dark: {type: detector}

edges:
  - {from: laser, to: split.a}
  - {from: split.c, to: upper, distance: $arm / 2 + $delay}
  - {from: split.d, to: lower, distance: $arm / 2}
  - {from: upper, to: join.a, distance: $arm / 2}
  - {from: lower, to: join.b, distance: $arm / 2}
  - {from: join.c, to: dark}
  - {from: join.d, to: bright}
