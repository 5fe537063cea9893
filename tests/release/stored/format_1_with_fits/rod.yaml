optisys: 1
wavelength: 633 nm
tolerance: 0.01
nodes:
  laser:
    type: gaussian
    direction: [0.002, 0.0]
    waist: 40 um
  relief:
    type: height_map
    heights:
    - [0.0, 1.0e-07]
    - [2.0e-07, 0.0]
    pitch: 150 um
    material: fused_silica
  rod:
    type: volume
    thickness: 1 mm
    index: 1.6 * (1 - (r / a)^2 / 2)
    constants: {a: 0.003}
  end:
    type: detector
    grid: {samples: 7, pitch: 10 um}
edges:
- {from: laser, to: rod}
- {from: rod, to: relief}
- {from: relief, to: end, distance: 5 mm}
