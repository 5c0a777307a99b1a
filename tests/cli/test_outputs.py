"""Reading a call's outputs, and `araco-opt check`."""

import math
import tracemalloc
from pathlib import Path

import pytest

from araco_opt._cli.program.failures import OutputNotFound, OutputUnreadable
from araco_opt._cli.program.outputs import Reader
from araco_opt._cli.study import Study

STUDY = """\
objective = "y"
[variables]
x = { range = [0, 2] }
[simulator]
command = ["cat", "log"]
files = ["log"]
"""
POLAR = """\
 Mach =   0.000     Re =     0.500 e 6
   alpha    CL        CD
  ------ -------- ---------
   1.000   0.5000   0.01000
   2.000   0.6000   0.02000

writing CL to a file
"""
HOURLY = "time,a,y,monthly\n1:00,1,100,300\n1:30,2\n2:00,3,200"
FORCES = "# Time   \tfx fy\tmx my\n1     \t0.10 0.20\t0.4 0.5\n2     \t0.11 0.21\t0.41 0.51"
ROWS = "i a y\n1 0.5 9\n2 0.6 7\n{}\n3 0.7 3\ndone"
STEPS = "step 1: 10\nstep 2: 20\nstep 3: 30\n"


def study_of(cli, printed, how):
    cli.write(f"{STUDY}outputs.y = {how}")
    Path("stdout.txt").write_text(printed, encoding="utf-8")
    return Study(Path("study.toml"))


def read(cli, printed, how="{}"):
    return Reader(study_of(cli, printed, how), Path()).outputs()["y"]


@pytest.mark.parametrize(
    ("printed", "how", "value"),
    [
        ("a = 5.0  y = 0.8", "{}", 0.8),
        ("a=5,y=0.8,b=2", "{}", 0.8),
        ("[INFO] mass = 5 kg y = 0.8", "{}", 0.8),
        ("y = 1\nstep = 2 y = 9\nmax y = 7\nxy = 3", "{}", 1),
        ("y = 1\ny = 2", '{ match = "first" }', 1),
        ("y = 1.#INF\ny = 2", "{}", 2),
        ("y = 1 2 z = 3\n4", "{ array = true }", [1, 2]),
        (STEPS, "{ pattern = 'step \\d', match = 2 }", 20),
        (STEPS, "{ pattern = ': (\\S+)', match = -3 }", 10),
        (STEPS, "{ pattern = 'step \\d', array = true }", [10, 20, 30]),
        ("mode 1 5\nmode 12 7", "'mode 1'", 5),
        ("time 12:30", "'(\\d+):\\d+'", 12),
        ("y is 12.", "'is (\\d+)'", 12),
        (POLAR, '{ column = "CL" }', 0.6),
        (POLAR, '{ column = "CD", match = "first" }', 0.01),
        (POLAR, "{ column = 1, array = true }", [1, 2]),
        (POLAR + "7 8 9", "{ pattern = 'alpha', column = 2, match = 1 }", 0.5),
        ("# t,peak stress\n0,1.5\n1,2.5", '{ column = "peak stress", array = true }', [1.5, 2.5]),
        ("name;y\nleft;1\n\nname;y\nright;2", '{ column = "y" }', 2),
        ("a y\n1 2\n\n3 4\ntook 5", '{ column = "y", array = true }', [2, 4]),
        ("a y\n1 2\nWarning: slow\n# a\n+--+\n3 4", '{ column = "y" }', 4),
        ("a y\n1/s 1/m\n3 4", '{ column = "y", match = 1 }', 4),
        ("it=3 y = 0.5 val y = 0.9", "{}", 0.5),
        (" 3 y= -.8125E+01 E0= -.811E+01", "{}", -8.125),
        ("y = 2\nWarning: y = 9", "{}", 2),
        ("y = 2\n# y = 9", "{}", 2),
        ("y = 2\n! y = 2", "{}", 2),
        ("y = 300K", "{ unit = 'K' }", 300),
        ("y = [5m, 6m]", "{ unit = 'm' }", [5, 6]),
        ("a y\n1 5m", "{ column = 'y', unit = 'm' }", 5),
        ("1,2,3", "'^(?:[^,]*,){2}(\\d+)'", 3),
        ("y -1.5", "'y -(\\S+)'", 1.5),
        ("y 1.5", "'y (\\d+)\\.\\d'", 1),
        (HOURLY, "{ column = 'y', array = true, skip_empty = true }", [100, 200]),
        (HOURLY, "{ column = 'a', array = true }", [1, 2, 3]),
        (FORCES, "{ column = 'fy' }", 0.21),
        (FORCES, "{ column = 3 }", 0.21),
        ("# t (fx fy) (mx my)\n1 (2 3) (4 5)", "{ column = 'fy' }", 3),
        ("t U y\n1 (2 3 4) 5", "{ column = 'y' }", 5),
        ("1 ((2 3) (4 5))", "{ column = 5 }", 5),
        ("step   max stress   y\n   1   210.0    4.5", "{ column = 'y' }", 4.5),
        ("time (s)   v (m/s)   y\n 1.0   12.0    4.5", "{ column = 'v (m/s)' }", 12),
        ("part\ty\nleft wing\t3", "{ column = 'y' }", 3),
        ("part\ty\nleft wing\t3", "{ column = 2 }", 3),
        ("i y\n999 8\n*** 7", "{ column = 'y' }", 7),
        ("i y\n1 8\n**********", "{ column = 'y' }", 8),
        (ROWS.format("a.py:1: RuntimeWarning: y is large"), "{ column = 'y' }", 3),
        (ROWS.format("i a y"), "{ column = 'y', array = true }", [9, 7, 3]),
        (ROWS.format("step halved"), "{ column = 'y', match = 2 }", 7),
        (ROWS.format("step halved"), "{ column = 'y', until = 'done' }", 3),
        (ROWS.format("step halved"), "{ column = 'y', until = 'step' }", 7),
        (ROWS.format("step halved"), "{ column = 3 }", 3),
        ("i y\n1 9\n2 7\n\nmode f\n1 50", "{ column = 'y' }", 7),
        ("i y\n1 9\n2 7\ni y\n1 5", "{ column = 'y', array = true }", [5]),
        ("|i|y|\n|1|9|\nConverged\n|y|9|<1|Yes|\n|z|2|<1|No|", "{ column = 'y' }", 9),
        ("ok 95/100", "'ok (\\d+)'", 95),
        ("y = 5m", "'y = (\\S+)m'", 5),
        ("y = 2.5m2", "{}", 2.5),
        ("r 1.0 at x 3\nr 2.0 at x 4", "{ pattern = '^r', array = true }", [1, 2]),
        ("| a | y |\n|---|---|\n| 1 | 2 |", '{ column = "y" }', 2),
        (POLAR + "alpha CL CD\n", '{ column = "CL", may_be_missing = true }', None),
    ],
)
def test_an_output_is_found(cli, printed, how, value):
    assert read(cli, printed, how) == value


@pytest.mark.parametrize(
    ("printed", "how", "cause"),
    [
        ("y = 1\ny = 4.7k", "{}", "'y' is '4.7k'"),
        ("y = [1. 2. ... 9.]", "{}", "shortened"),
        ("y 1.5e-3", "'y ([\\d.]+)'", "only part of a number"),
        ("y -1.5", "'y\\D*([\\d.]+)'", "only part of a number"),
        ("y 12.5", "'y.*(\\d\\.\\d)'", "only part of a number"),
        ("a y\n1 2\n3 n/a", '{ column = "y" }', "'n/a'"),
        ("a,y,b\n1,,p\n2,3,q", '{ column = "y", array = true }', "skip_empty"),
        ("a y c\n1 2 3\n4 bad bad", '{ column = "y" }', "'bad'"),
        ("1\t\t3", "{ column = 2 }", "empty"),
        ("y = -20.40\n!  y = -20.45", "{}", "has a mark"),
        ("a y\n1 (5.1)", "{ column = 'y' }", "'(5.1)'"),
        ("a y\n1 2\n12 nodes, 40 cells", "{ column = 'y' }", "does not fit"),
        ("y = 1 / gap", "{}", "1 / gap"),
        ("y = 4.7 kHz", "{ unit = 'Hz' }", "not in the study's unit"),
        ("y = 300K", "{}", "give the output its unit"),
        ("y = 4\ny = *", "{}", "'*'"),
        (HOURLY, "{ column = 'y', array = true }", "skip_empty"),
        ("  2  0.600*******  1.600", "{ column = 3 }", "does not fit"),
        ("a y\n0.5 9.0\n*******", "{ column = 'y' }", "does not fit"),
        ("i y\n1 9\n! 2 7", "{ column = 'y' }", "does not fit"),
        (ROWS.format("step was halved"), "{ column = 'y' }", "until"),
        (ROWS.format("Warning: coarse,\n  so it stops"), "{ column = 'y' }", "until"),
        (ROWS.format("step halved"), "{ column = 3, array = true }", "until"),
        ("y = 1\ny = NA", "{}", "'NA'"),
        ("y 1,5", "'y ([\\d.]+)'", "comma"),
        ("y 1 234.5", "'y (\\S+)'", "1 234.5"),
        ("1,5 kg", "'([\\d.]+) kg'", "only part"),
        ("y 1.5e-3 kg", "{ pattern = 'y ([\\d.]+).*kg', array = true }", "only part"),
        ("y: -12.5", "'y\\D*'", "minus sign"),
        ("n 1 5\n12 nodes done", "{ pattern = '^n \\d', array = true }", "12 nodes done"),
        ("y (1 2) (3 4)", "{ pattern = 'y', array = true }", "not a number"),
        ("a y\n1 2,5", '{ column = "y" }', "comma"),
        ("a b y\n1 2", '{ column = "y" }', "does not fit"),
        ("a y\n1 ?\n3 4", '{ column = "y", array = true }', "'?'"),
        (STEPS, "{ pattern = 'step \\d', match = 4 }", "match = 4"),
        ("max y = 3", "{}", "max y"),
        ('{"y": "6061-T6"}', '{ file = "stdout.txt" }', "6061-T6"),
        ('{"y": [[1], [2, 3]]}', '{ file = "stdout.txt" }', "one length"),
        pytest.param('{"y": 1}' + " " * 16_000_000, '{ file = "stdout.txt" }', "16 MB", id="large"),
    ],
)
def test_what_cannot_be_read_whole_fails_the_call(cli, printed, how, cause):
    with pytest.raises((OutputUnreadable, OutputNotFound)) as raised:
        read(cli, printed, how)
    assert cause in str(raised.value)


@pytest.mark.parametrize("step", [130, 200, 333])
def test_matches_are_the_same_wherever_a_long_log_is_cut(cli, monkeypatch, step):
    for name, value in {"text._STEP": step, "search.OVERLAP": 250, "text._CONTEXT": 5}.items():
        monkeypatch.setattr(f"araco_opt._cli.program.{name}", value)
    assert read(cli, f"y = {list(range(500))}") == list(range(500))
    printed = "".join(f"step {i}\n  y = {i}.25 xy = 0\n" for i in range(200))
    found = Reader(study_of(cli, printed, "{ match = 150 }"), Path()).find("y")
    assert (found.value, found.line, found.count) == (149.25, 300, 200)
    everything = read(cli, printed, "{ pattern = '^step \\d+\\s+y', array = true }")
    assert everything == [i + 0.25 for i in range(200)]


@pytest.mark.slow
def test_memory_does_not_grow_with_the_log(cli):
    study = study_of(cli, ("." * 999 + "\n") * 40_000 + "y = 1", "{}")
    tracemalloc.start()
    try:
        assert Reader(study, Path()).outputs() == {"y": 1}
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
        Path("stdout.txt").unlink()


def test_check_shows_where_each_output_came_from_and_records_nothing(cli):
    Path("log").write_text(STEPS + "load = 4")
    cli.write(
        f"{STUDY}outputs.s = {{ pattern = 'step \\d', match = -1, unit = 'mm' }}\n"
        '[derived]\ny = "s / load + x"\n[subject_to]\ns = { max = 25 }'
    )
    said = cli("check")
    assert said.code == 0
    assert (
        "s = 30 mm\n    from stdout.txt, line 3 (3 lines matched, of which the last is" in said.out
    )
    assert "y = 8.5\n" in said.out
    assert "'s' is above 25 by 5 mm" in said.out
    assert not Path("study.state.jsonl").exists()
    cli.edit("load + x", "lod + x")
    said = cli("check")
    assert (said.code, "Did you mean 'load'?" in said.out, "s = 30" in said.out) == (1, True, True)


def test_a_pattern_whose_matches_differ_needs_match(cli):
    Path("log").write_text(STEPS)
    cli.write(f"max_evals = 2\n{STUDY}outputs.y.pattern = 'step \\d'")
    assert cli("check").code == 1
    said = cli("run", "-q")
    assert (said.code, "line 2. Say which you mean: match" in said.err) == (1, True)
    assert (cli.status()["nfev"], len(list(Path("study.calls").glob("0*")))) == (0, 1)
    cli.edit("outputs.y.", "outputs.y.match = 'last'\noutputs.y.")
    assert (cli("run", "-q").code, cli.status()["fun"]) == (0, 30)


def test_matches_may_agree_and_stop_the_run_where_they_first_differ(cli):
    Path("log").write_text("tip: 1.0\ntip: 1")
    cli.write(f"max_evals = 2\n{STUDY}outputs.y = 'tip:'")
    assert cli("run", "-q").code == 0
    Path("log").write_text("tip: 1\ntip: 2")
    cli.edit("max_evals = 2", "max_evals = 9")
    said = cli("run", "-q", "--trust-checkpoint")
    assert (said.code, "match" in said.err, cli.status()["nfev"]) == (2, True, 3)
    cli.edit("'tip:'", "{ pattern = 'tip:', match = 'first' }")
    assert cli.status()["nfail"] == 0


def test_an_operand_is_an_array_if_it_is_printed_as_one_and_may_have_gaps(cli):
    Path("log").write_text("model = 1.5 3.0 4.5\nscale = 2 kg")
    study = STUDY.replace('"y"', '{ sum_of_squares = "y" }')
    cli.write(f'{study}[derived]\ny = "scale * (model - [1, nan, 4])"')
    said = cli("check")
    assert (said.code, 'nan_policy="omit"' in said.out) == (1, True)
    cli.edit('"y" }', '"y", nan_policy = "omit" }')
    said = cli("check")
    assert (said.code, "y = [1, nan, 1]" in said.out, "gaps" in said.out) == (0, True, True)


@pytest.mark.parametrize(
    ("printed", "how"), [("y = 4\ny = **", "{}"), ("a y\n1 9\n** **", "{ column = 'y' }")]
)
def test_overflow_stars_are_no_value(cli, printed, how):
    assert math.isnan(read(cli, printed, how))


def test_standard_error_counts_only_if_it_alone_has_the_output_and_no_warning(cli):
    Path("stderr.txt").write_text("y = 1\nother = 2")
    assert read(cli, "step 4, y = 3") == 3
    assert Reader(study_of(cli, "done", "{}"), Path()).outputs() == {"y": 1, "other": 2}
    Path("stderr.txt").write_text("a.py:5: RuntimeWarning: overflow\n  y = 1")
    with pytest.raises(OutputNotFound, match='file = "stderr.txt"'):
        read(cli, "done")
    assert read(cli, "done", "{ file = 'stderr.txt' }") == 1


@pytest.mark.parametrize(
    ("printed", "how", "value"),
    [("y = 2\ny = –3.5", "{}", -3.5), ("y = 21 °C", "{}", 21), ("T [°C] 4", "'°C]'", 4)],
)
def test_output_in_a_code_page_needs_its_name(cli, printed, how, value):
    study = study_of(cli, "", how)
    Path("stdout.txt").write_bytes(printed.encode("cp1252"))
    with pytest.raises((OutputUnreadable, OutputNotFound), match="read as utf-8.*encoding ="):
        Reader(study, Path()).outputs()
    cli.edit("objective", 'encoding = "cp1252"\nobjective')
    assert Reader(Study(Path("study.toml")), Path()).outputs()["y"] == value


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-8-sig"])
def test_output_in_any_form_of_unicode(cli, encoding):
    study = study_of(cli, "", "{}")
    Path("stdout.txt").write_bytes("y = –3.5 °C\r\n".encode(encoding))
    assert Reader(study, Path()).outputs() == {"y": -3.5}
