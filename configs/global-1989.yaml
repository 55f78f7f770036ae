# 4D-Var on a day of the world's real observations, from a start with no weather in it.
#
# CYCLER_DATA must name the folder that holds global-1989/; data/README.md says what goes in it.
output: ../runs/global-1989
seed: 0

cycles:
  start: 1989-01-01T06:00Z
  end: 1989-01-02T06:00Z
  interval: 6h

model: {kind: primitive, truncation: 42, levels: 16}

initial:
  file: ${CYCLER_DATA}/global-1989/start.nc    # a zonal mean, with real orography and coasts

observations:
  - files: ${CYCLER_DATA}/global-1989/obs/{time:%Y%m%d%H}.csv.gz

analysis:
  method: 4dvar                                # or fgat, 3dvar, none
  outer_loops:
    - {truncation: 21, iterations: 30}
    - {truncation: 42, iterations: 15, tolerance: 0.01}
