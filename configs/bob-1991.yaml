# Hurricane Bob: real radiosondes and surface reports against someone else's forecast.
#
# CYCLER_DATA must name the folder that holds bob-1991/; data/README.md says what goes in it.
output: ../runs/bob-1991

cycles:
  start: 1991-08-19T00:00Z
  end: 1991-08-20T00:00Z
  interval: 6h

model:
  kind: files
  # One file holds every time here. For one file a cycle: forecasts/{start:%Y%m%d%H}.f{lead:03d}.grib2
  files: ${CYCLER_DATA}/bob-1991/forecast_polar.nc

observations:
  - files:
      - ${CYCLER_DATA}/bob-1991/sondes.csv
      - ${CYCLER_DATA}/bob-1991/surface.csv

analysis:
  method: fgat                                 # or 3dvar; 4dvar needs a model with an adjoint
