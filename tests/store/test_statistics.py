"""The catalogue of measured statistics."""

from concurrent.futures import ThreadPoolExecutor

from splashflow.store.statistics import Catalogue, Entry


def test_the_catalogue_takes_concurrent_writers(project):
    def write(writer):
        catalogue = Catalogue(project.root)
        for n in range(10):
            catalogue.write(
                [Entry("cost", "m", f"{writer} {n}", 1, n), Entry("cost", "m", "all", n, n)]
            )
        return catalogue.trouble

    with ThreadPoolExecutor(6) as pool:
        assert set(pool.map(write, range(6))) == {None}
    entries = {entry.source: entry.content for entry in Catalogue(project.root).read("cost", "m")}
    assert (len(entries), entries["all"]) == (61, 9)
