"""3D-Var, FGAT, 4D-Var and 4DEnVar, which share one outer loop."""
