"""The analysis methods: variational, ensemble, Kalman, classical, and column retrievals."""
