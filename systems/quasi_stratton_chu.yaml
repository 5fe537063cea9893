optisys: 1
description: >-
  The paper's symmetric Gaussian beam, the mean of the A-seeded and the F-seeded one, with all six components.

wavelength: 500 nm
grid: {samples: 2048, pitch: 500 nm}

parameters: {method: auto}

nodes:
  beam: {type: gaussian, waist: 128 um, polarization: x, seeding: symmetric}
  screen: {type: detector}

edges:
  - {from: beam, to: screen, distance: 103 mm, method: $method, formalism: quasi_stratton_chu}
