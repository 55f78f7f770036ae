"""The source check, which finds groups of observations that are wrong as a whole."""
