# After Buehner and others (2010): what do an ensemble's B and a window's dynamics each add?
# `python scripts/buehner.py` first runs training.yaml, and estimates B from it.
output: ../../../runs/studies/buehner
base: training.yaml
set:
  initial: {run: ../../../runs/studies/buehner-training}
  cycles: {start: 2000-01-11T00:00Z, count: 28}
  background_error.statistics: ../../../runs/studies/buehner-nmc.nc
  forecasts: [{hours: [0, 12], length: 120h, step: 24h}]
  retention: {count: 4}
control: 4dvar_nmc
discard: 4

# The slowest come first, so that both cores stay busy.
experiments:
  4dvar_ensemble:
    analysis.hybrid: &pure
      members: 32
      ensemble_weight: 1
      localisation: &localisation {horizontal_km: 2000, vertical: 4}
  4dvar_hybrid: {analysis.hybrid: {members: 32, ensemble_weight: 0.5, localisation: *localisation}}
  4denvar: {analysis.method: 4denvar, analysis.4denvar: *pure}
  fgat_ensemble: {analysis.method: fgat, analysis.hybrid: *pure}
  enkf: {analysis.method: enkf, analysis.enkf: {members: 32, localisation: *localisation}}
  4dvar_nmc: {}
  4dvar_default: {background_error.statistics: null}
  fgat_nmc: {analysis.method: fgat}
