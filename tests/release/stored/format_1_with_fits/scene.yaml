optisys: 1
wavelength: [470 nm, 550 nm, 630 nm]
weights: [1.0, 1.0, 1.0]
nodes:
  scene:
    type: extended_source
    values: {file: scene-scene-values-a7bf706f.npy}
    angular_pitch: 0.0003
    irradiance: 0.001
  lens:
    type: lens
    surfaces:
    - radius: 0.009
      thickness: 0.002
      material: N-BK7
      conic: 0.0
      center: [0, 0]
      tilt: [0.0, 0.0]
    - radius: infinite
      thickness: 0.0
      conic: 0.0
      center: [0, 0]
      tilt: [0.0, 0.0]
      diffractive:
        coefficients:
          '2': -18000000.0
        order: 1
    stops:
    - before: 0.001
      diameter: 0.0015
      center: [0, 0]
  end:
    type: camera
    pixel_pitch: 4.8 um
    pixels: 8
    exposure: 0.01
    mosaic:
    - [r, g]
    - [g, b]
edges:
- {from: scene, to: lens, distance: 5 mm}
- {from: lens, to: end, distance: $lens.back_focal_length}
