"""What wrap makes of a model's options, its printed results and its outputs' names."""

import re

import pytest


def wrap(project, script, *arguments, flags=()):
    """Wrap a shell script. Return its SADL, its responses' names and what is still to supply."""
    project.put("m.sh", script)
    words = ["--json", "--deterministic", *flags, "--", "sh", "m.sh", *arguments]
    printed = project.cli("wrap", *words).stdout
    responses = re.findall(r'<response name="(\w+)"', (project.root / "workflow.xml").read_text())
    return (project.root / "m.sadl").read_text(), responses, printed


@pytest.mark.parametrize("flags", [(), ("--output", "model.stdout", "--output", "beds.csv")])
def test_printed_results_are_kept_beside_a_table(project, flags):
    script = r"""
        printf 'day,occupied\n1,10\n2,30\n' > beds.csv
        echo "Turned away: ${#4}"; echo "Cost = $(( $2 * 3 ))"
    """
    sadl, responses, _ = wrap(project, script, "--beds", "300", "--season", "winter", flags=flags)
    assert responses == ["turned_away", "cost", "occupied"]
    assert "--beds @beds --season @season" in sadl
    result = project.run(set={"beds": 5, "season": "fall"})
    assert [result.to_numpy(name).item() for name in responses] == [4, 15, 20]


def test_a_table_and_results_in_one_stream_are_both_kept(project):
    script = r"printf 'Starting\nday ill\n1 10\n2 30\n\nPeak: 30\nElapsed: 0.2\n'"
    _, responses, printed = wrap(project, script)
    result = project.run()
    assert {name: result.to_numpy(name).item() for name in responses} == {"peak": 30, "ill": 20}
    assert "left out as a timing or the like: elapsed" in printed


def test_text_options_become_parameters_and_files_do_not(project):
    project.put("in", "hello")
    words = (
        "--mode=fast --start-date 2021-03-04 policy=fifo --data in --out r.txt -v --log logs run"
    )
    sadl, _, _ = wrap(project, "mkdir logs; echo x > logs/a; echo 'y = 1' > r.txt", *words.split())
    kept = "--data in --out r.txt -v --log logs run"
    assert f"--mode=@mode --start-date @start_date policy=@policy {kept}" in sadl


def test_timings_and_time_stamps_are_not_offered(project):
    script = r"""
        echo "runTime,elapsed_s,created,timestamp,duration,wait_time" > t.csv
        echo "0.5,0.6,$(date +%s),5,0.7,2.5" >> t.csv
        echo "Time: 0.31 s"; echo "Finished at 2021-03-04 10:15:02"; echo "CPU time = 0.2"
    """
    _, responses, _ = wrap(project, script)
    assert responses == ["wait_time"]


@pytest.mark.parametrize(
    ("name", "filepath"),
    [
        ("out_$(date +%Y%m%d_%H%M%S).csv", "out_*.csv"),
        ("out-$(date +%Y-%m-%dT%H:%M:%S).csv", "out-*.csv"),
        ("out_$(date +%a_%b_%d_%Y).csv", "out_*.csv"),
        ("out_$(date +%s%N).csv", "out_*.csv"),
        ("out_3fa9c2d7e1.csv", "out_*.csv"),
        ("out_n$2.csv", "out_n*.csv"),
        ("$4_pm25.csv", "*_pm25.csv"),
        ("run_$(date +%s)/co2.csv", "run_*/co2.csv"),
    ],
)
def test_a_name_that_varies_is_not_written_down(project, name, filepath):
    script = f'f={name}; mkdir -p $(dirname $f); printf "y\\n$2\\n" > $f'
    sadl, _, printed = wrap(project, script, "-n", "7", "--season", "winter")
    assert f'filepath="{filepath}"' in sadl
    assert f"matched as {filepath}" in printed
    assert project.run(set={"n": 12, "season": "fall"}).to_numpy().tolist() == [12]


def test_numbered_outputs_keep_their_names(project):
    sadl, _, _ = wrap(project, "echo 'y = 1' > o_1.txt; echo 'z = 2' > o_2.txt", "--seed", "1")
    assert re.findall(r'filepath="(.*?)"', sadl) == ["o_1.txt", "o_2.txt"]


def test_a_reports_lines_on_its_own_time_and_memory_are_no_fields(project):
    lines = [
        "rise = 2.2e-03",
        "Total analysis time (seconds) = 0.001",
        "DRAM available = 214.5 MB.",
    ]
    lines += ["Current program size = 11.9 MB.", "Shared ngspice pages = 10.2 MB."]
    project.put("m.sh", "".join(f"echo '{line}'\n" for line in lines))
    printed = project.cli("wrap", "--", "sh", "m.sh", "--ohms", "1000").stdout
    assert "check the type of ohms" in printed
    assert (project.root / "m.sadl").read_text().count("pattern=") == 1
