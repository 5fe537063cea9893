optisys: 1
description: >-
  The OALQG as it would be built. The metasurface is a million pillars from a table of meta-atoms, and the DMD is a
  DLP6500 with its gaps, its tilt and a finite contrast.

wavelength: 500 nm
grid: {samples: 2048, pitch: 500 nm}
max_loss: 0.1  # the pillars scatter a few per cent past the DMD's window, where the mirrors are off

parameters:
  f: 5 mm
  pitch: 75.6 um  # ten mirrors
  pattern: checkerboard
  method: auto

nodes:
  laser: {type: flat_top, shape: square, size: 512 um}
  metasurface:
    type: pillar_metasurface
    size: 512 um
    cell: 500 nm
    table:
      file: model_pillars.csv  # from an effective-index model; replace it with your solver's table
      time: exp(-iwt)
      diameter: {column: diameter_nm, unit: nm}
      wavelength: {column: wavelength_nm, unit: nm}
      amplitude: {column: amplitude}
      phase: {column: phase_rad, unit: rad}
    phase: {wgs: {sites: 7, pitch: $pitch, focal_length: $f, seed: 1}}
  lens: {type: thin_lens, focal_length: $f, na: 0.1}
  dmd: {type: dmd, preset: dlp6500, super_cell: 10, sites: 7, pattern: $pattern, contrast: 1e5}
  relay: {type: relay_4f, f1: $f, f2: $f, na: 0.1, method: $method}
  atoms: {type: site_array, sites: 7, pitch: $pitch, radius: 10 um, lit: $pattern, magnification: -1}

edges:
  - {from: laser, to: metasurface}
  - {from: metasurface, to: lens, distance: $f, method: $method}
  - {from: lens, to: dmd, distance: $f, method: $method, name: to_dmd}
  - {from: dmd, to: relay}
  - {from: relay, to: atoms}

optimize:
  variables: {metasurface.pillars: {}}
  scenarios: [{pattern: all_on}, {pattern: checkerboard}]
  objectives:
    - {maximize: atoms.uniformity}
    - {minimize: atoms.crosstalk_db, floor: -65 dB}
    - {above: atoms.efficiency, value: 0.97, relative: true}
  steps: 20
