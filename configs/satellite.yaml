# An OSSE with moist physics, satellites and rain. It needs no data.
output: ../runs/satellite
seed: 0

cycles:
  start: 2000-01-01T00:00Z
  count: 10
  interval: 6h

nature:
  model: {kind: primitive, truncation: 42, levels: 16, physics: {suite: full}}
  spin_up: 60d                 # nature's spin-up is run once, and cached
  lag: 4d                      # the run starts from nature's weather of 4 days earlier

model:
  kind: primitive
  truncation: 31
  levels: 16
  physics: {suite: full}       # a scheme's own key overrides the suite, as in `convection: off`

observations:
  - network: radiosonde
  - network: synop
  - network: ship
  - network: aircraft
  - network: amv

  # Radiances. The analysis is not told of the imposed biases, and VarBC estimates them.
  - {network: amsua, satellite: morning, crossing_hour: 21.5, spacing_km: 350, channel_bias: {6: 1.0}, scan_bias: 0.5}
  - {network: amsua, satellite: afternoon, spacing_km: 350, channel_bias: {7: -0.8}}
  - {network: mhs, satellite: morning, crossing_hour: 21.5, spacing_km: 600}
  - {network: amsub, satellite: afternoon, spacing_km: 600}
  - {network: ssmi, spacing_km: 450}
  - {network: water_vapour, longitudes: [0, 140, 285], spacing_km: 800}

  # Occultations need no bias correction, so they anchor VarBC.
  - {network: gnssro, count: 30}
  - {network: gnssro, type: gnssro_n, count: 10, variables: refractivity}

  - {network: polar_orbit, type: scatterometer, variables: wind, levels_hpa: [], over: sea, swath_km: 1200}
  - {network: polar_orbit, type: ozone, variables: atmosphere_mole_content_of_ozone, spacing_km: 600}
  - {network: stations, type: gnss, count: 150, over: land, variables: atmosphere_mass_content_of_water_vapor}
  - {network: stations, type: pyrgeometer, count: 50, over: land, variables: surface_downwelling_longwave_flux_in_air}

  # Rain: rates from a low orbit, three-hour totals, and echoes over North America.
  - {network: polar_orbit, type: rain, variables: precipitation_flux, inclination: 65, altitude_km: 400, spacing_km: 300}
  - {network: stations, type: gauge, count: 800, over: land, every: 3h, variables: precipitation_amount}
  - network: stations
    type: radar
    count: 100
    latitudes: [25, 50]
    longitudes: [255, 290]
    every: 3h
    variables: equivalent_reflectivity_factor
    levels_hpa: [850]

# retrieval: {types: [rain, gauge, radar]}    # 1D+4D-Var, in place of direct assimilation

background_error: {scale: 0.65}    # fixed, so that runs which `deny` some types can be compared

analysis:
  method: 4dvar
  window: {include: end}       # so that each gauge's three hours lie within one window
  outer_loops:
    - {truncation: 21, iterations: 20}                     # linearises the boundary layer
    - {truncation: 31, iterations: 10, tolerance: 0.01}    # also condensation and orographic drag
