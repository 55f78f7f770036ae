"""Seeded damage to valid input, for the tests that every parser gives data or a clear error."""

import numpy as np

# What damages text in ways that random bytes seldom do.
TOKENS = (
    *(bytes([letter]) for letter in b",;\t\"'\n\r[](){}#-+.:/%&*!| 09eE\0\xff"),
    *(
        word.encode()
        for word in ("é", "°", "٣", "²", "−", "\ufeff", "nan", "inf", "1e999", "-9999", "9" * 30)
    ),
)


def mutate(content, random, tokens=()):
    """With a bit flipped, cut short, or with a piece taken out, repeated or replaced by one of `tokens`."""
    start = int(random.integers(len(content) + 1))
    end = start + int(random.geometric(0.3)) - 1
    kind = random.integers(8 if tokens else 5)
    if kind < 2:
        middle = bytes(byte ^ 1 << random.integers(8) for byte in content[start : start + 1])
        return content[:start] + middle + content[start + 1 :]
    if kind == 2:
        return content[:start]
    if kind == 3:
        return content[:start] + content[end:]
    if kind == 4:
        source = int(random.integers(len(content) + 1))
        return content[:start] + content[source : source + 4 * (end - start)] + content[end:]
    return content[:start] + tokens[random.integers(len(tokens))] + content[end:]


def mutations(content, count, tokens=(), seed=0):
    """`count` damaged copies of some bytes or text, each with one to three faults."""
    random = np.random.default_rng(seed)
    for _ in range(count):
        damaged = content.encode() if isinstance(content, str) else content
        for _ in range(random.integers(1, 4)):
            damaged = mutate(damaged, random, tokens)
        yield damaged.decode(errors="replace") if isinstance(content, str) else damaged
