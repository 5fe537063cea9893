optisys: 1
description: >-
  The paper's vector benchmark: an A-seeded beam with a waist of 8 µm, after 103 mm. It is the Gaussian;
  m=2 and n=1 make it HG21, and pitch=4um widens the window fourfold.

wavelength: 500 nm
grid: {samples: 2048, pitch: 1 um}

parameters: {m: 0, n: 0, pitch: 1 um, method: auto}

nodes:
  beam: {type: hermite_gauss, waist: 8 um, m: $m, n: $n, polarization: x, seeding: a}
  screen: {type: detector, grid: {samples: 2048, pitch: $pitch}}

edges:
  - {from: beam, to: screen, distance: 103 mm, method: $method}
