optisys: 1
description: >-
  20 × 20 spots of equal power from an SLM and a thin lens of NA 0.5. That lens has heavy coma, and is no microscope
  objective, so its hologram does not suit one. For a real table, use tweezer_table.

wavelength: 813 nm

parameters:
  sites: 20
  pitch: 10 um

nodes:
  laser: {type: gaussian, waist: 3 mm}
  slm:
    type: slm
    pixels: [1920, 1152]
    pixel_pitch: 9.2 um
    phase: {wgs: {through: traps}}
  objective: {type: thin_lens, focal_length: 20 mm, na: 0.5}
  traps: {type: site_array, sites: $sites, pitch: $pitch, radius: 3 um}

edges:
  - {from: laser, to: slm}
  - {from: slm, to: objective}
  - {from: objective, to: traps, distance: 20 mm}
