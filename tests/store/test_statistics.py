"""The catalogue of measured statistics."""

from concurrent.futures import ThreadPoolExecutor

from splashflow.store.statistics import Catalogue, Measurement


def test_the_catalogue_takes_concurrent_writers(project):
    def write(writer):
        catalogue = Catalogue(project.root)
        for n in range(10):
            catalogue.write(
                [
                    Measurement("cost", "m", f"{writer} {n}", 1, n),
                    Measurement("cost", "m", "all", n, n),
                ]
            )
        return catalogue.trouble

    with ThreadPoolExecutor(6) as pool:
        assert set(pool.map(write, range(6))) == {None}
    entries = {entry.source: entry.content for entry in Catalogue(project.root).read("cost", "m")}
    assert (len(entries), entries["all"]) == (61, 9)
