"""Column schemes, each with its tangent and adjoint."""
