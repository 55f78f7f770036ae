"""Random numbers that depend on what they are for, never on what was drawn before."""

import hashlib

import numpy as np


def stream(seed: int, *purpose: object) -> np.random.Generator:
    """Return the random generator for one seed and purpose, such as `stream(seed, time, "noise")`."""
    digest = hashlib.sha256("\0".join(map(str, purpose)).encode()).digest()
    return np.random.default_rng([seed, int.from_bytes(digest[:16])])
