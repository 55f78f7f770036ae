# How long a window helps? Each is one analysis, on from the last of barotropic.yaml, which must be run first.
output: ../../runs/studies/windows
base: ../barotropic.yaml
set:
  initial: {run: ../../runs/barotropic}
  cycles.count: 1
  background_error.scale: 0.1
  analysis.outer_loops: [&loop {iterations: 20}, *loop, *loop, *loop]

experiments:
  1_day: {cycles.interval: 1d, cycles.start: 2000-01-21T00:00Z}
  2_days: {cycles.interval: 2d, cycles.start: 2000-01-22T00:00Z}
  4_days: {cycles.interval: 4d, cycles.start: 2000-01-24T00:00Z}
  8_days: {cycles.interval: 8d, cycles.start: 2000-01-28T00:00Z}
  12_days: {cycles.interval: 12d, cycles.start: 2000-02-01T00:00Z}
  16_days: {cycles.interval: 16d, cycles.start: 2000-02-05T00:00Z}
  24_days: {cycles.interval: 24d, cycles.start: 2000-02-13T00:00Z}
