# Lorenz-63, fully observed every 0.25 time units. Try `--set analysis.method=ekf`. It needs no data.
output: ../runs/lorenz63
seed: 0                        # seeds the observations' noise; `nature.seed` gives another truth

cycles:
  start: 2000-01-01T00:00Z
  count: 2000
  interval: 6h                 # 25 steps: one unit of the model's time stands for a day
  store_every: 250             # every cycle is scored

model: {kind: lorenz63, time_step: 0.01}
nature: {spin_up: 0d}          # the truth is the same model, from a perturbation of the run's start

observations:
  - {network: grid, error: {x: 1.4142135623730951}}    # a variance of 2
quality_control: off

# σb as a fraction of the standard deviation of the model's climate, which comes from a separate run.
background_error: {scale: 0.3}

analysis:
  method: 3dvar
  window: {align: end, include: end, slot: 6h}
  outer_loops: [{iterations: 3}, {iterations: 3}]
  ekf: &filter
    model_error: {scale: 0.08} # Q stands for what the linearisation misses, and does better than inflation
  kf: *filter
  4dvar: {background_error: {scale: 0.12}}
  cressman: {radii_km: 1000}   # far under the distance between points, so that each stands alone
  barnes: {radii_km: 1000}
  polynomial: {radii_km: 1000}
