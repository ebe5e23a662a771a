"""diagnose finds what it should, and nothing in sound models."""

import pytest
from support import model, port, workflow

# These count a model's runs in a file beside its script, so one worker must run them in turn.
RISING = 'echo y; echo >> "${0%/*}/calls"; wc -l < "${0%/*}/calls"'
UNSEEDED_NOISE = f"echo y; echo $((0x$( ({RISING}) | md5sum | cut -c 1-7)))"


def kinds(project, status):
    """Return the actor and the kind of each finding."""
    data = project.json("diagnose", "workflow.xml", "-j", 1, status=status)
    return {(finding["actor"], finding["kind"]) for finding in data["findings"]}


def test_sound_models_with_time_stamps_in_their_files(project):
    project.chain()
    project.put("a.sh", "date +%N; echo y; echo $1")
    project.put("b.sh", "echo y; echo $2")
    printed = project.cli("diagnose", "workflow.xml").stdout
    assert printed == "a: no problem in 21 runs\nb: no problem in 21 runs\n"


@pytest.mark.parametrize(
    ("script", "seeded", "expected"),
    [
        ("echo y; echo 4", True, "seed ignored"),
        (UNSEEDED_NOISE, True, "not repeatable"),
        ("echo y; echo $$", False, "not deterministic"),
        ("exit 1", True, "untested"),
    ],
    ids=["constant", "noise", "process number", "failure"],
)
def test_faults(project, script, seeded, expected):
    project.single(script, seeded=seeded)
    assert kinds(project, 1) == {("a", expected)}


def test_an_echo_of_the_seed_hides_nothing(project):
    project.single("echo used,y; echo $1,3.5", output=["used", "y"])
    assert kinds(project, 1) == {("a", "seed ignored")}


def test_an_ignored_seed_shows_even_behind_a_random_input(project):
    project.chain()
    assert kinds(project, 1) == {("b", "seed ignored")}


def test_a_model_that_cannot_be_seeded_need_not_repeat_but_must_be_independent(project):
    project.single(UNSEEDED_NOISE, seeded=False)
    project.edit("a.sadl", "deterministic", "stochastic")
    project.edit(
        "a.sadl", "<arguments>", '<random generator="minstd" seedable="false"/><arguments>'
    )
    assert project.warnings() == ""
    assert kinds(project, 0) == {("a", "short period")}
    project.put("a.sh", RISING)
    assert ("a", "correlated") in kinds(project, 1)


def test_two_models_that_follow_one_sequence(project):
    source = """
        import random
        calls = 0
        def f(seed, **inputs):
            global calls
            calls += 1
            return random.Random(calls).random()
    """
    project.write(
        one_py=source,
        two_py=source,
        a_sadl=model("one.py:f"),
        b_sadl=model("two.py:f", inputs=port("x")),
        workflow_xml=workflow("a", "b", links=["a.out b.x"]),
    )
    printed = project.cli("diagnose", "workflow.xml", "-j", 1, "-n", 40, status=1).stdout
    assert "out.y and b.out.y should be independent" in printed
