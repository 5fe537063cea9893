optisys: 1
description: A beam through a soft stop and some fog.
wavelength: 633 nm
grid: {samples: 128, pitch: 20 um}
nodes:
  laser: {type: gaussian, waist: 300 um}
  stop: {type: soft_stop, radius: 300 um}
  screen: {type: detector}
edges:
  - {from: laser, to: stop}
  - {from: stop, to: screen, distance: 100 mm, method: fog, depth: 200 mm}
