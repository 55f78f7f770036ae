# Which scales does the minimisation find first? One window, from a flow that is unrelated to the truth.
output: ../../runs/studies/iterations
base: ../barotropic.yaml
set:
  cycles: {count: 1, interval: 12h}
  observations.0.stride: 2
  background_error.scale: 1.4

experiments:
  3_iterations: {analysis.outer_loops: [{iterations: 3}]}
  10_iterations: {analysis.outer_loops: [{iterations: 10}]}
  2_loops_of_10: {analysis.outer_loops: [&ten {iterations: 10}, *ten]}
  4_loops_of_10: {analysis.outer_loops: [*ten, *ten, *ten, *ten]}
  10_loops_of_10: {analysis.outer_loops: [*ten, *ten, *ten, *ten, *ten, *ten, *ten, *ten, *ten, *ten]}
