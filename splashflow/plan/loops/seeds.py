"""Gives a member of a loop a seed for each period.

In the first period it gets the seed that it would get outside the loop. The later ones come from a
permutation of the seed's range that is keyed by the instance. So no two periods of a replication
share a seed, and none depends on the number of periods or on the checkpoints.

Stored results depend on every step here.
"""

from dataclasses import dataclass

from splashflow.plan.seeds import SeedPlace, Seeds


@dataclass(frozen=True)
class PeriodSeeds(Seeds):
    """The seeds of one instance, indexed by period. Stored failures hold one."""

    rotation: int = 0
    """How far the permutation is turned within the range, to begin with the instance's seed."""

    @classmethod
    def of_instance(cls, seeds: Seeds, place: SeedPlace, instance: int) -> "PeriodSeeds":
        """Return the periods' seeds for one instance of a member's sequence."""
        shuffled = Seeds.keyed([seeds.keys, seeds.low, place, instance], seeds.low, seeds.high)
        return cls(shuffled.keys, seeds.low, seeds.high, seeds(instance) - shuffled(1))

    def __call__(self, instance: int) -> int:
        return self.low + (super().__call__(instance) + self.rotation - self.low) % self.count

    def of_all(self, instances: range) -> list[int]:
        return list(map(self, instances))
