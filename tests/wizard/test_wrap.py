"""wrap turns a working command into an experiment that gives the command's own answers."""

import subprocess
import sys

import pytest
from support import COMMAND, workflow

MODEL = """
    import argparse, csv, random, re
    parser = argparse.ArgumentParser()
    parser.add_argument("--gain", type=float)
    parser.add_argument("--seed", type=int)
    parser.add_argument("settings")
    args = parser.parse_args()
    offset = float(re.search(r"\\noffset = (\\S+)", open(args.settings).read())[1])
    total = sum(float(row["rain"]) for row in csv.DictReader(open("data/rain.csv")))
    print("Starting up, version 2")
    with open("flows.csv", "w") as out:
        print("hour,flow,noise", file=out)
        for hour in (6, 12, 18):
            print(hour, args.gain * total + offset, random.Random(args.seed).random(), sep=",", file=out)
"""
LINE = (sys.executable, "river.py", "--gain", "2.0", "--seed=1", "river.cfg")


@pytest.fixture
def river(project):
    project.write(river_py=MODEL, river_cfg="# by me@home, offset = 9\noffset = 0.5\nmode = fast\n")
    project.put("data/rain.csv", "day,rain\n1,1.5\n2,2.5\n")
    return project


def test_by_flags(river):
    flags = ("--input", "data/rain.csv", "--factor", "gain=1,3", "--unit", "flow=m**3/s")
    printed = river.cli("wrap", *flags, "--", *LINE).stdout
    assert "units: add" in printed
    assert "splashflow run workflow.xml" in printed
    assert not (river.root / "flows.csv").exists()
    sadl = (river.root / "river.sadl").read_text()
    assert "PYTHON EXEC_DIR/river.py --gain @gain --seed=@seed river.cfg" in sadl
    assert '<time field="hour" unit="hour" value="6"/>' in sadl
    assert "<!--" in sadl
    assert len(sadl.splitlines()) < 50

    result = river.run(replications=2, set={"offset": 10})
    assert result.to_numpy("flow").tolist() == [14, 14, 22, 22]
    assert len(set(result.to_numpy("noise", 1))) == 2


def test_by_prompts(river):
    answers = [
        subprocess.list2cmdline(LINE),
        "data/rain.csv",
        "",
        "y",
        "",
        "gane",
        "gain",
        "1 3",
        "flow",
        "m",
    ]
    river.cli("wrap", stdin="\n".join(answers) + "\n")
    [condition, _] = river.run(replications=2).to_dict()["conditions"]
    assert (condition["responses"]["flow"]["mean"], condition["responses"]["flow"]["unit"]) == (
        4.5,
        "m",
    )


def test_a_failed_trial_shows_why_and_writes_nothing(river):
    # Not through `cli`, which allows no traceback, since the model's own is shown.
    errors = subprocess.run([*COMMAND, "wrap", *LINE], capture_output=True, text=True).stderr
    assert "data/rain.csv" in errors
    assert "--input" in errors
    assert not list(river.root.glob("*.sadl"))


def test_nothing_is_overwritten(river):
    river.put("workflow.xml", "mine")
    assert "river.xml" in river.cli("wrap", "--input", "data/rain.csv", *LINE).stdout
    river.put("river.sadl", "mine too")
    assert (
        "exists and differs"
        in river.cli("wrap", "--input", "data/rain.csv", *LINE, status=2).stderr
    )
    assert (river.root / "workflow.xml").read_text() == "mine"


def test_stdin_a_report_a_parameter_table_and_an_odd_exit_status(project):
    script = '#!/bin/sh\nread k; echo "Total cost ...... $(( k * $(tail -n 1 p.csv | cut -d, -f1) )) USD"; exit 3'
    project.put("bin/cost", script).chmod(0o755)
    project.write(in_txt="7\n", p_csv="count,other\n3,0.5\n")
    flags = (
        "--stdin",
        "in.txt",
        "--input",
        "p.csv",
        "--exit-code",
        3,
        "--deterministic",
        "--dir",
        "study",
    )
    project.cli("wrap", *flags, "bin/cost")
    assert project.run("study/workflow.xml", set={"count": 5}).to_numpy("total_cost").tolist() == [
        35
    ]


def test_the_wrapped_command_gets_what_the_original_got(project, tmp_path):
    for folder, text in (("a", "1"), ("b", "2")):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "d.txt").write_text(f"k{text}")
    project.put("data/more.txt", "k30")
    project.put(
        "m.py",
        """
        import sys
        a, b, data, code, _, version, out = sys.argv[1:]
        a, b, c = (int(open(name).read()[1:]) for name in (a, b, f"{data}/more.txt"))
        assert (code, version) == ("007", "3.10")
        open(out, "w").write(f"y = {a - b + c}")
        """,
    )
    words = (
        "../a/d.txt",
        "../b/d.txt",
        project.root / "data",
        "007",
        "--ver",
        "3.10",
        project.root / "o.txt",
    )
    project.cli("wrap", "--deterministic", "--", sys.executable, "-m", "m", *words)
    assert project.run().to_numpy().tolist() == [29]
    assert not (project.root / "o.txt").exists()
    project.put("data/more.txt", "k40")
    assert project.run().to_numpy().tolist() == [39]


def test_wrapping_a_dataset_from_the_command_line(project):
    project.put("rain.csv", "day;depth\n1;0,5\n2;1,5\n3;2\n")
    project.cli("wrap", "--data", "rain.csv", "--unit", "depth=mm", "--measure", "depth=total")
    response = '<response name="y" from="rain" field="depth" reduce="sum" unit="cm"/>'
    project.put("workflow.xml", workflow("rain", more=response, response=False))
    assert project.run().to_numpy() == pytest.approx([0.4])
    assert 'measurement_method="total"' in (project.root / "rain.sadl").read_text()
