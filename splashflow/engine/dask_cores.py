"""Find room on one node of a Dask cluster for a run that needs several cores."""

from collections import Counter, defaultdict
from collections.abc import Mapping

from distributed.comm.addressing import get_address_host

Threads = Mapping[str, int]
"""A number of threads for each Dask worker, by its address."""


def reserve(cores: int, threads: Threads, taken: Counter[str]) -> Counter[str] | None:
    """Return the threads to set aside for a run, or None until enough are free in one place.

    The place is one Dask worker if any is large enough, since a batch system may confine each to its
    own cores. Otherwise it is the workers of one host. A run that is too large for every host gets
    all of a largest one.
    """
    hosts = defaultdict(list)
    for address in threads:
        hosts[get_address_host(address)].append(address)
    fits_a_worker = cores <= max(threads.values(), default=0)
    places = [[address] for address in threads] if fits_a_worker else list(hosts.values())
    cores = min(cores, max((sum(map(threads.__getitem__, place)) for place in places), default=0))
    rooms = [Counter({address: threads[address] for address in place}) - taken for place in places]
    # The tightest fit leaves the largest gaps for the runs that need them.
    room = min((room for room in rooms if room.total() >= cores), key=Counter.total, default=None)
    return Counter(list(room.elements())[:cores]) if room else None
