"""Finding a dataset's fields, grid, levels and times, by the CF conventions and by common use."""
