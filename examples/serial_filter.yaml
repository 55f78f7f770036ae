# The serial square-root filter on Lorenz-96, with the ensemble settings of that config's LETKF.
extends: ../configs/lorenz96.yaml
output: ../runs/serial_filter

analysis:
  method: serial_filter.py:SerialSquareRootFilter
  external:
    ensemble: {members: 7, localisation: {horizontal_points: 7}, inflation: 1.04, rotate: true}
