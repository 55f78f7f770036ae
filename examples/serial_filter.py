"""A serial ensemble square-root filter (EnSRF; Whitaker and Hamill 2002) for cycler."""

import numpy as np

import cycler_da


class SerialSquareRootFilter(cycler_da.Method):
    """Assimilate the observations one at a time, with localisation and without perturbing them.

    Each observation moves the mean by the Kalman gain, and the perturbations by a reduced gain that
    leaves them with the Kalman filter's analysis variance. The members' equivalents H(x) are updated
    with the state, so each observation sees the effect of those before it. Observation errors must be
    uncorrelated. cycler inflates the members afterwards.
    """

    def analyse(self, problem):
        """Return the analysed members, in the shape (members, n)."""
        count, size = problem.members.shape

        # Each row is one member: its state, followed by its equivalents of the observations.
        ensemble = np.hstack([problem.members, problem.member_equivalents])
        mean = ensemble.mean(axis=0)
        perturbations = ensemble - mean

        for i, (value, error) in enumerate(zip(problem.values, problem.errors, strict=True)):
            innovation = value - mean[size + i]
            observed = perturbations[:, size + i]
            innovation_variance = observed @ observed / (count - 1) + error**2  # H P Hᵀ + R
            covariance = observed @ perturbations / (count - 1)  # P Hᵀ

            weights = np.concatenate(problem.localisation(i))  # to the state, then to the observations
            gain = weights * covariance / innovation_variance
            reduction = 1 / (1 + error / np.sqrt(innovation_variance))  # the paper's α

            mean += gain * innovation
            perturbations -= reduction * np.outer(observed, gain)

        return (mean + perturbations)[:, :size]
