"""The config, the cycle, the run's directory, nature runs and scores."""
