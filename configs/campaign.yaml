# A data-denial study: what does each instrument add? Start it with `cycler campaign`. It needs no data.
output: ../runs/campaign

base:                          # or the path of a config
  cycles: {start: 2000-01-01T00:00Z, count: 32}
  nature:
    model: {truncation: 31, levels: 12}
  model: {truncation: 21, levels: 12}
  observations:
    - network: radiosonde
    - network: synop
    - network: ship
    - network: aircraft
    - network: amv
  background_error: {scale: 0.8, temperature: 0.25}    # fixed, so that only the observations differ
  analysis:
    method: fgat
    outer_loops: [{iterations: 30}]
  forecasts: {hours: [0, 12], length: 48h, step: 24h}

experiments:
  control: {}
  no_sondes: {deny: radiosonde}
  no_aircraft: {deny: aircraft}
  no_amv: {deny: amv}
  no_surface: {deny: [synop, ship]}
  with_sounder: {add: {network: polar_orbit, variables: air_temperature, levels_hpa: [700, 500, 300]}}

# matrix: {analysis.method: [fgat, 4dvar]}             # runs every experiment with each method
# seeds: [0, 1, 2]                                     # repeats each with other stations and other noise
discard: 8                     # the comparison leaves out these first cycles, as spin-up
