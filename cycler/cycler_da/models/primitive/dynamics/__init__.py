"""The dynamical core, with its tangent-linear and adjoint code."""
