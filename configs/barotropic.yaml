# 4D-Var finds turbulent flow on a β-plane from a few noisy winds. It needs no data.
output: ../runs/barotropic
seed: 0

cycles:
  start: 2000-01-01T00:00Z
  count: 20
  interval: 1d                 # 4 units of the model's time; errors grow by a factor of e in about 10 units

model: {kind: barotropic, truncation: 21, beta: 0.5}
nature: {spin_up: 45d}         # the run starts from an unrelated flow with an equally long spin-up

observations:                  # on 16 × 16 of the 64 × 64 points
  - {network: grid, variables: [x_wind, y_wind], stride: 4, every: 6h, error: {x_wind: 0.03, y_wind: 0.03}}
quality_control: off

analysis:
  method: 4dvar
  window: {align: end, include: end, slot: 6h}
  outer_loops:
    - {truncation: 10, iterations: 15}
    - {truncation: 21, iterations: 10}
  ekf: {inflation: 1.3}
