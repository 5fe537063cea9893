optisys: 1
description: >-
  The Hubble telescope's two mirrors as paraxial lenses, at their real size and with no grids. The pupil has no
  obscuration, so a star gives Airy's pattern for a focal length of 57.5 m.

wavelength: 500 nm

nodes:
  star: {type: flat_top, shape: circle, size: 2.4 m}
  primary: {type: thin_lens, focal_length: 5.52085 m, profile: parabolic}
  secondary: {type: thin_lens, focal_length: -0.6790325 m, profile: parabolic}
  focus: {type: detector}

edges:
  - {from: star, to: primary}
  - {from: primary, to: secondary, distance: 4.907028205 m, method: fresnel}
  - {from: secondary, to: focus, distance: 6.3919974 m, method: fresnel}
