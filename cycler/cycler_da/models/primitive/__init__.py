"""A global spectral hydrostatic primitive-equation model on sigma levels."""
