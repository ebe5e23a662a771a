"""Seeds come from identity, never from the worker or the order of completion.

The instance number goes through a keyed permutation of the seed's range, a Feistel network with
cycle walking, so that one actor never repeats a seed. Stored results depend on every constant here.
"""

import hashlib
import json
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np

DEFAULT_LOW, DEFAULT_HIGH = 1, 2**31 - 1

_WORD = 2**64 - 1


@dataclass(frozen=True)
class Seeds:
    keys: tuple[int, ...]
    low: int = DEFAULT_LOW
    high: int = DEFAULT_HIGH

    @classmethod
    def keyed(cls, identity: object, low: int = DEFAULT_LOW, high: int = DEFAULT_HIGH) -> "Seeds":
        digest = hashlib.sha512(json.dumps(identity, sort_keys=True).encode()).digest()
        return cls(struct.unpack("<8Q", digest), low, high)

    @property
    def count(self) -> int:
        return self.high - self.low + 1

    def __call__(self, instance: int) -> int:
        count = self.count
        if not 1 <= instance <= count:
            raise ValueError(f"there are only {count} seeds")
        number = self._permuted(instance - 1)
        while number >= count:
            number = self._permuted(number)
        return int(self.low + number)

    def of_all(self, instances: range) -> list[int]:
        self(instances[-1])
        numbers = self._permuted(
            np.arange(instances.start - 1, instances.stop - 1, dtype=np.uint64)
        )
        while (outside := numbers > self.count - 1).any():
            numbers[outside] = self._permuted(numbers[outside])
        return [self.low + number for number in numbers.tolist()]

    def _permuted(self, number: Any) -> Any:
        """Of one number, or of an array of 64-bit words."""
        bits = max((self.count - 1).bit_length(), 2)
        narrow, wide = bits // 2, bits - bits // 2
        for key in self.keys:
            upper, lower = number >> wide, number & ((1 << wide) - 1)
            mixed = ((lower ^ key) * 0xBF58476D1CE4E5B9) & _WORD
            mixed = ((mixed ^ (mixed >> 31)) * 0x94D049BB133111EB) & _WORD
            number = (lower << narrow) | (upper ^ (mixed >> (64 - narrow)))
        return number
