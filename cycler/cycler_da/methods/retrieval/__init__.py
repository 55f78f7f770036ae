"""1D-Var retrievals and physical initialisation."""
