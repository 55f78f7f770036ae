# An OSSE: 4D-Var finds a nature run's weather from noisy observations. It needs no data.
output: ../runs/osse
seed: 0

cycles:
  start: 2000-01-01T00:00Z
  count: 12
  interval: 6h

# The truth. It is finer than the model below, which therefore has errors of its own.
nature:
  model: {kind: primitive, truncation: 42, levels: 16}
  spin_up: 45d                 # nature's spin-up is run once, and cached
  lag: 8d                      # the run starts from nature's weather of 8 days earlier

model: {kind: primitive, truncation: 31, levels: 16}

# Synthetic networks like those of 1989. Each also takes `count`, `noise` and `use: passive`.
observations:
  - network: radiosonde        # 700 stations at 00 and 12 UTC, mostly on northern land
  - network: synop             # surface pressure every 3 h
  - network: ship              # surface pressure and wind every 3 h
  - network: aircraft          # along the main routes, evenly through the window
  - network: amv               # cloud-track winds from four geostationary satellites

# So that the methods can be compared, each gets the same observations and the same B.
thinning: {time: 4d}
background_error:
  scale: 0.8                   # B's amplitude; `auto`, the default, fits it to each cycle's innovations
  temperature: 0.25            # half the default: this nature has no clouds or sunshine to get wrong

analysis:
  method: 4dvar                # or fgat, 3dvar, none
  outer_loops:
    - {truncation: 21, iterations: 20}
    - {truncation: 31, iterations: 10, tolerance: 0.01}
