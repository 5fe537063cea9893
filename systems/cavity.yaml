optisys: 1
description: >-
  A plano-concave Fabry-Perot cavity on resonance, fed with its own mode. Each mirror is a splitter, and the far
  one's curvature is a node of its own. A detuning of 532 nm is one free spectral range.

wavelength: 1064 nm
grid: {samples: 64, pitch: 28 um}

parameters: {length: 50.00037467 mm, detuning: 0 nm, reflectance: 0.9}

nodes:
  laser: {type: gaussian, waist: 171.26 um}
  front: {type: beam_splitter, reflectance: $reflectance}
  back: {type: beam_splitter, reflectance: $reflectance}
  curvature: {type: mirror, radius: 200 mm}
  transmitted: {type: detector}
  reflected: {type: detector}

edges:
  - {from: laser, to: front.a}
  - {from: front.c, to: back.a, distance: $length + $detuning}
  - {from: back.d, to: curvature}
  - {from: curvature, to: front.b, distance: $length + $detuning}
  - {from: back.c, to: transmitted}
  - {from: front.d, to: reflected}
