# What do cheaper inner loops lose? Each has 30 iterations a cycle, and all but the first find waves up to 8 alone.
output: ../../runs/studies/incremental
base: ../barotropic.yaml
set:
  cycles: {count: 12, interval: 2d}
  nature.model: {kind: barotropic}

experiments:
  full: {analysis.outer_loops: [&full {iterations: 10}, *full, *full]}
  truncated: {analysis.outer_loops: [&cut {truncation: 8, model_truncation: 21, iterations: 10}, *cut, *cut]}
  incremental_3_loops: {analysis.outer_loops: [&low {truncation: 8, iterations: 10}, *low, *low]}
  incremental_1_loop: {analysis.outer_loops: [{truncation: 8, iterations: 30}]}
  low_resolution:              # the forecasts too
    model: {truncation: 8, points: 64, viscosity: 0.5}
    analysis.outer_loops: [*low, *low, *low]
