# Can small scales be found from large ones? Only the vorticity of the waves up to some wavenumber is observed.
output: ../../runs/studies/large-scales
base: ../barotropic.yaml
set:
  cycles: {count: 16, interval: 2d}
  observations: [{network: grid, variables: large_scale_vorticity, stride: 4, every: 6h, error: {large_scale_vorticity: 0.05}}]
  analysis.outer_loops: [{iterations: 15}, {iterations: 10}]

experiments:                   # nature has the run's model, and so the same cut
  up_to_5: {model.large_scales: 5}
  up_to_3: {model.large_scales: 3}
  up_to_2: {model.large_scales: 2}
  up_to_1: {model.large_scales: 1}
  3dvar_up_to_3: {model.large_scales: 3, analysis.method: 3dvar, cycles: {count: 121, interval: 6h}}
