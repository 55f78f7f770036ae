"""Background-error covariances, as square roots that are never formed."""
