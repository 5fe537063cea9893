optisys: 1
wavelength: 2 um
nodes:
  star: {type: plane_wave, irradiance: 1.0}
  segments:
    type: segmented_mirror
    rings: 1
    size: 1.3 m
    gap: 7 mm
    pistons:
      '2': 1.0e-07
  pupil:
    type: pupil
    blocked:
    - shape: circle
      size: 0.7
      center: [0, 0]
      rotation: 0.0
    - shape: struts
      count: 3
      width: 0.1
      center: [0, 0]
      rotation: 0.0
  mirror:
    type: deformable_mirror
    heights:
    - [0, 50 nm]
    - [20 nm, 0]
    pitch: 1.5 m
  polish:
    type: rough_surface
    spectrum: f^-2
    periods: [1 m, 4 m]
    rms: 30 nm
    seed: 2
  plate:
    type: formula
    phase: a * (x / w)^3
    constants: {a: 0.5, w: 2.0}
  end:
    type: detector
    grid: {samples: 7, pitch: 40 um}
edges:
- {from: star, to: segments}
- {from: segments, to: pupil}
- {from: pupil, to: mirror}
- {from: mirror, to: polish}
- {from: polish, to: plate}
- {from: plate, to: end, distance: 260 m, method: fraunhofer, focal_length: 130.0}
