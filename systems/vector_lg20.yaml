optisys: 1
description: >-
  The paper's A-seeded LG20 cosine beam, at its waist and after 103 mm. Its Ey has eight lobes.

wavelength: 500 nm
grid: {samples: 2048, pitch: 500 nm}

parameters: {pitch: 500 nm, method: auto}

nodes:
  beam: {type: laguerre_gauss, waist: 8 um, l: 2, form: cos, polarization: x, seeding: a}
  waist: {type: detector, grid: {samples: 101, pitch: 500 nm}}
  screen: {type: detector, grid: {samples: 2048, pitch: $pitch}}

edges:
  - {from: beam, to: waist}
  - {from: beam, to: screen, distance: 103 mm, method: $method}
