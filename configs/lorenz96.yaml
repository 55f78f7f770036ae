# Lorenz-96 with 40 variables, all observed at every step. Try `--set analysis.method=ekf`. It needs no data.
output: ../runs/lorenz96
seed: 0                        # seeds the observations' noise; `nature.seed` gives another truth

cycles:
  start: 2000-01-01T00:00Z
  count: 2000
  interval: 6h                 # 0.05 of the model's time, of which one unit stands for five days
  store_every: 250             # every cycle is scored

model: {kind: lorenz96, size: 40, forcing: 8, time_step: 0.05}
nature: {spin_up: 0d}          # the truth is the same model, from a perturbation of the run's start

observations:
  - {network: grid, error: {x: 1}}
quality_control: off

# σb as a fraction of the standard deviation of the model's climate, which comes from a separate run.
background_error: {scale: 0.125, climate_share: 0.4}

analysis:
  method: 3dvar                # for 4dvar, try `cycles.interval=24h` too
  window: {align: end, include: end, slot: 6h}
  outer_loops: [{iterations: 20, tolerance: 0.01}, {iterations: 10, tolerance: 0.05}]
  ekf: &filter
    inflation: 1.08
    background_error: {scale: 0.1, climate_share: 1}    # the first cycle's P; replaces the top-level section
  kf: *filter
  enkf: {members: 40, localisation: off, inflation: 1.06}
  letkf: {members: 7, localisation: {horizontal_points: 7}, inflation: 1.04, rotate: true}
  cressman: {radii_km: 1000}   # the ring is the equator, so its points are 1,001 km apart
  barnes: {radii_km: 1000}
  polynomial: {radii_km: 1000}
