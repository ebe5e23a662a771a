"""The report's account of where the time and the memory went."""

import contextlib

import pytest
from lxml import html

import splashflow
from splashflow.report import timeline
from splashflow.store.folder import Folder
from splashflow.store.ledger import Ledger
from splashflow.store.usage import BatchUsage, RecordedUsage

MIB = 2**20


def test_invocations_follow_each_other_without_their_pause():
    recorded = [
        RecordedUsage("a", 1, BatchUsage("one", 100, 104, 5)),
        RecordedUsage("b", 1, BatchUsage("two", 102, 104, None)),
        RecordedUsage("outdated", 2, BatchUsage("three", 500, 600, 99)),
        RecordedUsage("a", 3, BatchUsage("four", 900, 902, 7)),
    ]
    laid_out = timeline.lay_out(recorded, {"a": "rain", "b": "pond"})
    assert laid_out.bars == [
        timeline.Bar("rain", 0, 0, 4),
        timeline.Bar("pond", 1, 2, 4),
        timeline.Bar("rain", 0, 4, 6),
    ]
    assert (laid_out.resumptions, laid_out.busy_share) == ([4], 8 / 10)
    assert laid_out.peak_bytes == {"rain": 7}


def peaks(directory):
    with contextlib.closing(Ledger(Folder(directory).ledger, write=False)) as ledger:
        return timeline.lay_out(ledger.usage(), ledger.streams()).peak_bytes


@pytest.mark.slow
def test_a_large_function_is_not_put_down_to_the_next_in_its_worker(project):
    def large(seed):
        return len(b"x" * (300 * MIB))

    def small(size: float):
        return size

    flow = splashflow.Workflow("w")
    flow.link(flow.function(large), flow.function(small))
    flow.response("y", "small")
    result = splashflow.run(flow, replications=1, workers=1)
    measured = peaks(result.directory)
    assert 300 * MIB < measured["large"] < 500 * MIB
    assert measured["small"] < 200 * MIB
    page = html.fromstring(splashflow.write_report(result.directory).read_bytes())
    section = page.get_element_by_id("time")
    assert f"{measured['large'] / MIB:.0f} MiB" in section.text_content()
    assert section.xpath(".//img")


@pytest.mark.slow
def test_the_memory_of_a_program_that_a_script_starts(project):
    project.single(f"python3 -c 'b\"x\" * int({300 * MIB})'; echo y; echo 1")
    measured = peaks(project.run(replications=1).directory)
    assert 300 * MIB < measured["a"] < 350 * MIB
