wavelength: 600 nm
grid: {samples: [48, 41], pitch: [2 um, 2.3 um], center: [3 um, -1 um]}
nodes:
  lens: {type: thin_lens, focal_length: 3 mm}
  stop: {type: aperture, shape: circle, size: 50 um}
edges:
  - {from: lens, to: stop}
