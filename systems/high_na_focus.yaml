optisys: 1
description: A radially polarised beam behind an objective of NA 0.95. The middle of its focus is all Ez.

wavelength: 500 nm

parameters: {polarization: radial, defocus: 0 nm}

nodes:
  pupil: {type: plane_wave, polarization: $polarization, grid: {samples: 256, pitch: 16 um}}
  focus: {type: detector, grid: {samples: 129, pitch: 15 nm}}

edges:
  - {from: pupil, to: focus, distance: $defocus, method: debye, focal_length: 2 mm, na: 0.95}
