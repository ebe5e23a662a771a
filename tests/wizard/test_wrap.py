"""wrap turns a working command into an experiment that gives the command's own answers."""

import io
import subprocess
import sys

import pandas as pd
import pytest
from support import COMMAND, plain

from splashflow.tables.files import read_table
from splashflow.tables.inference import infer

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
    said = river.cli("wrap", *flags, "--", *LINE).stdout
    assert "units: add" in said
    assert "splashflow run workflow.xml" in said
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
    done = subprocess.run(
        [*COMMAND, "wrap"], input="\n".join(answers) + "\n", capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    [one, _] = river.run(replications=2).to_dict()["conditions"]
    assert (one["responses"]["flow"]["mean"], one["responses"]["flow"]["unit"]) == (4.5, "m")


def test_a_failed_trial_shows_why_and_writes_nothing(river):
    said = subprocess.run([*COMMAND, "wrap", *LINE], capture_output=True, text=True).stderr
    assert "data/rain.csv" in said
    assert "--input" in said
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


def binary(write):
    content = io.BytesIO()
    write(pd.DataFrame({"a": [1, 2], "b": [0.5, 1.5]}), content)
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        ("a,b\n1,0.5\n2,1.5\n", "csv"),
        ("My title\na;b\n1;0,5\n2;1,5\n", "csv"),
        ("Results\n a    b\n 1  0.5\n 2  1.5\n", "whitespace"),
        ('{"rows": [{"a": 1, "s": {"b": 0.5}}, {"a": 2, "s": {"b": 1.5}}]}', "json"),
        ('{"a": [1, 2], "b": [0.5, 1.5]}', "json"),
        ("<t><r a='1'><b>0.5</b></r><r a='2'><b>1.5</b></r></t>", "xml"),
        (binary(pd.DataFrame.to_parquet), "parquet"),
        (binary(lambda frame, to: frame.to_excel(to, index=False)), "xlsx"),
    ],
    ids=range(8),
)
def test_formats_and_types_are_inferred(project, content, kind):
    layout, table = infer(project.put("sample", content))
    assert (layout.format.type, plain(table)) == (kind, {"a": [1, 2], "b": [0.5, 1.5]})
    assert [field.datatype for field in layout.attributes] == ["integer", "double"]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("when,x\n2021-01-01,1\n2021-02-01,2\n2021-03-01,2\n", ("regular", "month", 1, ())),
        ("when,x\n2021-01-01 00:00,1\n2021-01-01 00:15,2\n", ("regular", "minute", 15, ())),
        ("time_s,site,x\n0.5,a,1\n0.5,b,1\n1,a,2\n1,b,2\n", ("regular", "second", 0.5, ("site",))),
        ("t,x\n1,1\n2,1\n7,1\n", ("irregular", None, 1, ())),
    ],
)
def test_time_steps_are_inferred(project, content, expected):
    time = infer(project.put("sample", content))[0].time
    assert (time.observations, time.unit, time.value, time.by) == expected


def test_a_report_gives_its_labelled_numbers_and_a_picture_nothing(project):
    report = "Model 2.1, run on 2026-01-02\nloss = 3.0\nloss = 0.25\nPeak flow (m3/s):  1.5D+01\n"
    assert plain(infer(project.put("report", report))[1]) == {
        "loss": [0.25],
        "peak_flow_m3_s": [15],
    }
    assert infer(project.put("picture", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR")) is None


@pytest.mark.parametrize(
    ("sample", "later", "expected"),
    [
        ("Total cost: 500.00\n", "Total cost: 12,500.00\n", {"total_cost": [12500]}),
        ("Total cost = 1,234.50\n", None, {"total_cost": [1234.5]}),
        ("Mittel = 3,75\n", None, {"mittel": [3.75]}),
        (
            "cost = 0.5\nfixed cost = 9\nElapsed: 0.7\nseed = 1\n",
            None,
            {"cost": [0.5], "fixed_cost": [9]},
        ),
        (
            "Objective:  cost = 90 (MINimum)\na=1, b=2.5\n",
            None,
            {"cost": [90], "a": [1], "b": [2.5]},
        ),
        ("[1] 5.13\n", None, {"value": [5.13]}),
        ('"a" "b"\n"1" 2 4\n"2" 4 7\n', '"a" "b"\n"1" 2.5 4\n', {"a": [2.5], "b": [4]}),
        ("k,x\na,1.5\nb,2\nTotal,3.5\n", None, {"k": ["a", "b"], "x": [1.5, 2]}),
        ('{"runs": [{"w": 1.5}, {"w": 2}], "seed": 1}', None, {"w": [1.5, 2]}),
    ],
)
def test_what_is_inferred_reads_the_right_numbers(project, sample, later, expected):
    layout, _ = infer(project.put("sample", sample))
    assert plain(read_table(project.put("later", later or sample), layout).table) == expected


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
        open(out, "w").write(f"y = {(a - b + c) * (code == '007') * (version == '3.10')}")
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
