optisys: 1
description: >-
  30 × 30 tweezers for strontium, as they stand on a table: an SLM, a relay of two-inch doublets with a block for the
  zero order, and an NA 0.5 objective that looks through a glass cell. Loading it designs a hologram that gives all
  traps one depth.

wavelength: 813 nm

parameters:
  sites: 30
  pitch: 5 um
  offset: 90 um          # of the array, which keeps it clear of the block
  aperture: 50.8 mm
  wall: 3.5 mm           # of the cell

nodes:
  laser: {type: gaussian, waist: 4 mm, power: 1 W}
  slm:
    type: slm
    pixels: [1272, 1024]
    pixel_pitch: 12.5 um
    phase: {wgs: {through: traps}}
  first:                 # f = 200 mm
    type: lens
    surfaces:
      - {radius: 125.5 mm, thickness: 8 mm, material: N-BK7, diameter: $aperture}
      - {radius: -91.42 mm, thickness: 5 mm, material: SF5}
      - {radius: -256.46 mm}
  block: {type: annulus, inner: 100 um}
  second:                # f = 300 mm
    type: lens
    reverse: true
    surfaces:
      - {radius: 188.25 mm, thickness: 12 mm, material: N-BK7, diameter: $aperture}
      - {radius: -137.13 mm, thickness: 7.5 mm, material: SF5}
      - {radius: -384.69 mm}
  objective:
    type: objective
    focal_length: 20 mm
    na: 0.5
    cover: {material: fused_silica, thickness: $wall, corrected_for: 3.5 mm}
  traps:
    type: trap_array
    sites: $sites
    pitch: $pitch
    radius: 1.5 um
    center: [$offset, 0]
    polarizability: 286 au
    mass: 88 u

edges:
  - {from: laser, to: slm}
  - {from: slm, to: first, distance: $first.front_focal_length}
  - {from: first, to: block, distance: $first.back_focal_length}
  - {from: block, to: second, distance: $second.front_focal_length}
  - {from: second, to: objective, distance: $second.back_focal_length}
  - {from: objective, to: traps}
