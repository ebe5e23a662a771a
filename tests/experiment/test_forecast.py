"""A dry run says what would run."""


def test_dry_run_says_what_would_run_and_why_and_writes_nothing(project):
    project.chain()
    assert project.json("run", "workflow.xml", "--dry-run")["actors"]["a"]["to_run"] == 30
    assert not (project.root / "results").exists()
    project.run(replications=4)
    before = project.results()
    project.edit("b.sh", "echo y", "echo  y")
    printed = project.cli("run", "workflow.xml", "-n", 5, "--set", "gain=2", "--dry-run").stdout
    a, b = (line.split(maxsplit=4) for line in printed.splitlines() if line[:2] in ("a ", "b "))
    assert a == ["a", "5", "4", "1", "not run yet"]
    assert b == ["b", "5", "0", "5", "parameter gain of args changed; file b.sh changed"]
    assert project.results() == before
