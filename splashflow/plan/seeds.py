"""Gives each instance of a stochastic actor its seed.

A seed depends only on a key and the instance number, never on the worker or the order of
completion. The number goes through a keyed permutation of the seed's range, so that one actor never
repeats a seed. The permutation is a Feistel network over enough bits to hold the range. A result
outside the range is permuted again until it falls inside, which is known as cycle walking.

Stored results depend on every constant and every step here.
"""

import hashlib
import json
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np

DEFAULT_LOW, DEFAULT_HIGH = 1, 2**31 - 1

SeedPlace = tuple[str, str]
"""The port and attribute of a seed parameter."""

GLOBAL_SEED: SeedPlace = ("", "")
"""The place of the seed for Python's own generators. It also sets apart a model's unseeded runs."""

_AT_ONCE = 8192
"""How many seeds are worked out together. So few stay in the processor's cache."""

_WORD_BITS = 64
_WORD_MASK = 2**_WORD_BITS - 1

# The Feistel round function scrambles a word by multiplying, shifting and multiplying again.
# The multipliers are those of SplitMix64.
_FIRST_MULTIPLIER = 0xBF58476D1CE4E5B9
_SECOND_MULTIPLIER = 0x94D049BB133111EB
_SHIFT = 31


@dataclass(frozen=True)
class Seeds:
    """A sequence of distinct seeds from `low` to `high` inclusive, indexed by instance number."""

    keys: tuple[int, ...]
    """A 64-bit key for each round of the Feistel network."""
    low: int = DEFAULT_LOW
    high: int = DEFAULT_HIGH

    @classmethod
    def keyed(cls, identity: object, low: int = DEFAULT_LOW, high: int = DEFAULT_HIGH) -> "Seeds":
        """Return the sequence that belongs to `identity`, which is any JSON value."""
        digest = hashlib.sha512(json.dumps(identity, sort_keys=True).encode()).digest()
        keys = struct.unpack("<8Q", digest)  # eight little-endian 64-bit words
        return cls(keys, low, high)

    @classmethod
    def counting(cls, first: int, high: int) -> "Seeds":
        """Return the sequence first, first + 1, and so on: a network with no rounds."""
        return cls((), first, high)

    @property
    def count(self) -> int:
        return self.high - self.low + 1

    def __call__(self, instance: int) -> int:
        """Return the seed of an instance. Instances count from 1."""
        count = self.count
        if not 1 <= instance <= count:
            raise ValueError(f"there are only {count} seeds")
        number = self._permuted(instance - 1)
        while number >= count:
            number = self._permuted(number)
        return int(self.low + number)

    def of_all(self, instances: range) -> list[int]:
        """Return the seeds of many instances at once."""
        self(instances[-1])  # Raises if there are too few seeds.
        seeds: list[int] = []
        for start in range(instances.start, instances.stop, _AT_ONCE):
            stop = min(start + _AT_ONCE, instances.stop)
            numbers = self._within_range(np.arange(start - 1, stop - 1, dtype=np.uint64))
            seeds += [self.low + number for number in numbers.tolist()]
        return seeds

    def _within_range(self, numbers: Any) -> Any:
        """Permute an array of numbers, each until it falls inside the range."""
        numbers = self._permuted(numbers)
        largest = self.count - 1  # The count itself may not fit in 64 bits.
        outside = numbers > largest
        while outside.any():
            numbers[outside] = self._permuted(numbers[outside])
            outside = numbers > largest
        return numbers

    def _permuted(self, number: Any) -> Any:
        """Apply the Feistel network to one number, or to an array of 64-bit words."""
        bits = max((self.count - 1).bit_length(), 2)
        upper_bits, lower_bits = bits // 2, bits - bits // 2
        for key in self.keys:
            upper, lower = number >> lower_bits, number & ((1 << lower_bits) - 1)
            mixed = ((lower ^ key) * _FIRST_MULTIPLIER) & _WORD_MASK
            mixed = ((mixed ^ (mixed >> _SHIFT)) * _SECOND_MULTIPLIER) & _WORD_MASK
            number = (lower << upper_bits) | (upper ^ (mixed >> (_WORD_BITS - upper_bits)))
        return number
