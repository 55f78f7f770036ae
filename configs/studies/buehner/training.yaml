# Ten days with the default B. Its forecasts give the NMC statistics, and the study goes on from its end.
extends: ../../osse.yaml
output: ../../../runs/studies/buehner-training

cycles: {count: 40}
nature:
  model: {levels: 8}           # half of osse.yaml's, for the sake of time
model: {levels: 8}
background_error: {scale: auto, temperature: 0.5}
forecasts: {length: 48h, step: 24h}
