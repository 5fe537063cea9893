optisys: 1
wavelength: 813 nm
nodes:
  laser: {type: gaussian, power: 0.005, waist: 300 um}
  slm:
    type: slm
    pixel_pitch: 400 um
    pixels: 4
    phase:
    - [0.0, 0.1, 0.2, 0.3]
    - [0.0, 0.0, 0.2, 0.1]
    - [0.1, 0.0, 0.0, 0.0]
    - [0.0, 0.0, 0.0, 0.3]
    unmodulated: 0.0001
  aod:
    type: aod
    tones:
    - {frequency: 99000000.0, amplitude: 1.0, phase: 0.0}
    - {frequency: 102000000.0, amplitude: 0.8, phase: 1.5707963267948966}
    center_frequency: 100000000.0
    velocity: 650.0
  objective:
    type: objective
    focal_length: 4 mm
    na: 0.15
    cover: {material: fused_silica, thickness: 0.0035, corrected_for: 0.0034}
  end:
    type: trap_array
    sites:
    - [-5 um, 0]
    - [10 um, 0]
    radius: 4 um
    polarizability: 4.7155029982632e-39
    mass: 1.4612743806496e-25
edges:
- {from: laser, to: slm}
- {from: slm, to: aod}
- {from: aod, to: objective}
- {from: objective, to: end}
