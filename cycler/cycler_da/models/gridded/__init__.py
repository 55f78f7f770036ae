"""Models whose state is a user's gridded file. Each cycle hands the next its analysis.nc."""
