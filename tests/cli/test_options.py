"""The command line refuses bad options."""

import pytest


@pytest.mark.parametrize(
    "words",
    [
        ["absent.xml"],
        ["a.sadl"],
        ["workflow.xml", "-n", "0"],
        ["workflow.xml", "-j", "0"],
        ["workflow.xml", "--set", "gain"],
        ["workflow.xml", "--set", "gain=x"],
        ["workflow.xml", "--fraction", "a=0"],
        ["workflow.xml", "--confidence", "95"],
        ["workflow.xml", "--out", "a.sh"],
    ],
    ids=" ".join,
)
def test_bad_options_exit_2(project, words):
    project.chain()
    outcome = project.cli("run", *words, status=2)
    assert outcome.stderr
    assert not outcome.stdout
