"""What every other package shares: constants, units, thermodynamics, times, options and errors."""
