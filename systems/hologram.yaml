optisys: 1
description: A phase hologram that writes a picture 20 mm away. It starts as a weak lens that lights the picture's area.

wavelength: 532 nm
grid: {samples: 256, pitch: 4 um}
max_loss: 0.1  # one sample to a cell is quick, and overstates the efficiency by a few per cent

nodes:
  laser: {type: gaussian, waist: 300 um}
  hologram: {type: metasurface, size: 1024 um, cell: 4 um, phase: {lens: {focal_length: -200 mm}}}
  screen: {type: detector}

edges:
  - {from: laser, to: hologram}
  - {from: hologram, to: screen, distance: 20 mm}

optimize:
  variables: {hologram.phase: {blur: 1}}
  objectives:
    - {match: screen, picture: {file: hologram.png}}
    - {above: screen.power, value: 0.95 W}
  steps: 100
