# A truth with β = 0.5, assimilated with β = 0.4 under the strong and the weak constraint.
output: ../../runs/studies/model-error
base: ../barotropic.yaml
set:
  cycles: {count: 12, interval: 2d}
  nature.model: {kind: barotropic, beta: 0.5}
  model.beta: 0.4
  analysis.outer_loops: [{iterations: 25}, {iterations: 15}]

experiments:
  strong: {}
  weak_at_intervals: {analysis.4dvar.model_error: {form: intervals, scale: 0.03}}
  weak_forcing: {analysis.4dvar.model_error: {form: forcing, scale: 0.02, memory: 0}}
  right_model: {model.beta: 0.5}
