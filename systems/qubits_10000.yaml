optisys: 1
description: >-
  Addressing 100 × 100 qubits, after Zhang et al. (arXiv:2310.08539). An SLM makes the spots, a DLP6500 switches each
  with 10 × 10 mirrors, and a pair of lenses images them. Loading it designs the hologram, which takes a minute.

wavelength: 650 nm

parameters:
  sites: 100
  pitch: 75.6 um         # ten mirrors, and 4.6 waists
  f: 250 mm
  aperture: 25.4 mm
  pattern: checkerboard

nodes:
  laser: {type: gaussian, waist: 3.15 mm}
  slm:
    type: slm
    pixels: [1272, 1024]
    pixel_pitch: 12.5 um
    phase: {wgs: {through: atoms, overrides: {pattern: all_on}}}
  lens: {type: thin_lens, focal_length: $f, diameter: $aperture}
  field_lens: {type: thin_lens, focal_length: $f / 2, diameter: $aperture}  # images the SLM onto the relay
  dmd: {type: dmd, preset: dlp6500, super_cell: 10, sites: $sites, pattern: $pattern}
  collimator: {type: thin_lens, focal_length: $f, diameter: $aperture}
  objective: {type: thin_lens, focal_length: $f, diameter: $aperture}
  atoms: {type: site_array, sites: $sites, pitch: $pitch, radius: 16 um, lit: $pattern, magnification: -1}

edges:
  - {from: laser, to: slm}
  - {from: slm, to: lens}
  - {from: lens, to: field_lens, distance: $f}
  - {from: field_lens, to: dmd}
  - {from: dmd, to: collimator, distance: $f}
  - {from: collimator, to: objective}
  - {from: objective, to: atoms, distance: $f}
