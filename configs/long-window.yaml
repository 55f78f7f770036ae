# 4D-Var on Lorenz-96 observed every 0.2 time units, with a window of six such intervals. It needs no data.
output: ../runs/long-window
seed: 0

cycles: {start: 2000-01-01T00:00Z, count: 2000, interval: 1d, store_every: 250}
model: {kind: lorenz96}
nature: {spin_up: 0d}

observations:
  - {network: grid, error: {x: 1}}
quality_control: off

# B is small, because it describes the window's start, which five later times of observation have improved.
background_error: {scale: 0.05, climate_share: 0}

analysis:
  method: 4dvar
  window:
    length: 6d
    observations: all          # or `new`, which uses each observation once, and does less well here
    align: end
    include: end
    slot: 1d
  outer_loops: [{iterations: 30, tolerance: 0.01}, {iterations: 20, tolerance: 0.05}]
