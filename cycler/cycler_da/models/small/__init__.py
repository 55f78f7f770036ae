"""The small models: Lorenz's two, and barotropic flow on a β-plane."""
