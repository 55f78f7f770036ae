"""`cycler estimate`: background and observation error statistics, from runs and from users' files."""
