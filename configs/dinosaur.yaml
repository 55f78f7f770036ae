# 4D-Var with a model from outside: Dinosaur, in JAX, observing the built-in model's weather.
#
# It needs `pip install dinosaur`. dinosaur_model.py is all the glue; JAX derives the tangent and adjoint.
output: ../runs/dinosaur

cycles:
  start: 2000-01-01T06:00Z
  count: 6

model:
  kind: python
  object: dinosaur_model.py:Dinosaur
  arguments: {step_minutes: 60}
  jax: true

# With no `initial`, the model starts from nature's weather of eight days before, on nature's grid.
nature:
  model: {truncation: 21, levels: 8}

observations:
  - network: radiosonde
  - network: synop
  - network: ship
  - network: aircraft
  - network: amv

analysis:
  method: 4dvar
  outer_loops:
    - {iterations: 20}
