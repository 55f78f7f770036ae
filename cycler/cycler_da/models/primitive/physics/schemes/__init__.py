"""The physical parametrisations, each with its tangent-linear and adjoint code."""
