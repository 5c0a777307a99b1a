"""`araco-opt ask` and `tell`."""

import csv
import io
import multiprocessing
import os
import re
import sys
import unicodedata
import zipfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest.mock import Mock

import openpyxl
import pytest
from helpers import quick_processes
from openpyxl.comments import Comment

from araco_opt import AracoOptimizer
from araco_opt._cli import state as state_module
from araco_opt._cli.main import main

STUDY = """\
objective = "yield"
direction = "maximize"
seed = 0

[variables]
"température" = { range = [20, 40], bounds = [0, 200] }
minutes = { range = [5, 15], integer = true }
solvent = { choices = ["water", "Éthanol", "007", "=1+1"] }
"""
CLEAN = """\
id,température,minutes,solvent,yield
1,30.5,10,Éthanol,36.281
2,21.25,12,007,failed
3,25,7,water,
4,33.125,1200,'=1+1,-4.5
"""
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def lab(cli):
    cli.write(STUDY)
    assert cli("ask", "-n", 4, "-o", "trials.csv").code == 0
    return cli


def tell(cli, content, *flags):
    Path("sheet").write_bytes(content.encode() if isinstance(content, str) else content)
    return cli("tell", "sheet", *flags)


def told():
    optimizer = AracoOptimizer.load("study.state.jsonl")
    names = "trial id", "température", "minutes", "solvent", "fun"
    rows = zip(*(optimizer.history[name].tolist() for name in names), strict=True)
    return [",".join(map(str, row)) for row in rows], len(optimizer.pending)


def state():
    return Path("study.state.jsonl").read_bytes()


def workbook(rows, change=lambda sheet: None):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = "Notes come first"
    sheet = book.create_sheet("trials")
    for row in rows:
        sheet.append(row)
    change(sheet)
    book.save(content)
    return content.getvalue()


TYPED = [
    ["Week 3"],
    [None, "ID", "température", "minutes", "solvent", "yield"],
    [None, 1, 30.5, 10.0, "Éthanol", 36.281],
    [None, 2, "21,25", 12, 7, "Failed"],
    [None, 3, 25, 7, "water"],
    [None, 4, 33.125, 1200, "'=1+1", -4.5],
]
ORDINARY = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "mac": CLEAN.replace("\n", "\r").encode(),
    "european": f"sep=;\r\n{EUROPEAN}",
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "tabs": CLEAN.replace(",", "\t"),
    "quoted commas": CLEAN.replace("36.281", '"36,281"').replace("-4.5", '"−4,5"'),
    "case and spaces": CLEAN.upper().replace(",", " , "),
    "titles and totals": f"Yield, week 3\n\n{CLEAN},,,,\nMean,27,9,,15.9\nsigned,,,,\n",
    "units": CLEAN.replace("yield\n", "Yield (%)\n,°C,min,,%\n"),
    "notes": CLEAN.replace("yield\n", "yield,notes\n").replace("281", '281,"a, b\nc"'),
    "trailing commas": CLEAN.replace("\n", ",\n").replace("yield,", "yield"),
    "a whole number, then a trailing comma": (
        "id,solvent,température,minutes,yield\n1,Éthanol,30.5,10,36.281,\n2,007,21.25,12,failed,\n"
        "4,=1+1,33.125,1200,-4.5,"
    ),
    "grouped": CLEAN.replace("1200", "1 200").replace("\n1,", "\n1.0,"),
    "reversed": "\n".join(",".join(row.split(",")[::-1]) for row in CLEAN.split()),
    "twice over": CLEAN + CLEAN,
    "xlsx": workbook(TYPED, lambda sheet: setattr(sheet.cell(9000, 40), "number_format", "0%")),
}


@pytest.mark.parametrize("form", ORDINARY)
def test_any_ordinary_sheet_gives_the_same(lab, form):
    said = tell(lab, ORDINARY[form])
    assert "Still pending: 3" in said.out, said.err
    rows = ["1,30.5,10,Éthanol,36.281", "2,21.25,12,007,nan", "4,33.125,1200,=1+1,-4.5"]
    assert told() == (rows, 1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("36.281", '"36,281"'), "row 2: column 'yield': '36,281' may be 36.281 or"),
        (CLEAN.replace("36.281", "36,281"), "row 2 has more cells"),
        (CLEAN.replace("yield", "yield,note").replace("36.281", "36,281,"), "row 2 has more"),
        (EUROPEAN.replace("36,281", "36.281"), "row 2: column 'yield'"),
        (CLEAN.replace("-4.5", "n/a"), "row 5: column 'yield': 'n/a' is no result"),
        (CLEAN.replace("-4.5", "45%"), "'45%' is not a number"),
        (CLEAN.replace("1200", "7.5"), "row 5: Variable 'minutes'"),
        (CLEAN.replace("1200", ""), "row 5: column 'minutes': it is blank"),
        (CLEAN.replace("Éthanol", "ethanl"), "Did you mean 'Éthanol'?"),
        (CLEAN.replace("\n4,", "\n9,"), "row 5: no trial 9 was asked"),
        (CLEAN.replace("\n4,", "\n,"), "row 5: it has no id"),
        (CLEAN.replace("\n4,", "\n1,"), "row 2 and row 5 differ"),
        (CLEAN.replace("minutes", "minuts"), "no column 'minutes'. Is it 'minuts'?"),
        (CLEAN.replace("yield", "yield,Yield"), "two columns"),
        (CLEAN.replace("water", '"water'), "row 4 opens a quote"),
        ("", "no row has the headings"),
        (workbook(TYPED)[:900], "damaged"),
        (workbook(TYPED, lambda sheet: sheet.cell(3, 6, "=2*3")), "formula with no saved value"),
    ],
    ids=lambda each: each[-25:] if isinstance(each, str) and "\n" not in each else "",
)
def test_a_doubtful_sheet_is_refused_and_changes_nothing(lab, content, message):
    before, said = state(), tell(lab, content)
    assert (said.code, state()) == (2, before)
    assert message in said.err


@pytest.mark.parametrize(("mark", "value"), [("comma", 36.281), ("point", 36281)])
def test_the_user_settles_the_decimal_mark(lab, mark, value):
    tell(lab, CLEAN.replace("36.281", '"36,281"').split("\n2,")[0], "--decimal", mark)
    assert lab.status()["fun"] == value
    assert lab("ask", "-o", "sheet").code == 0


def test_telling_twice_changes_nothing_and_a_correction_needs_consent(lab):
    tell(lab, CLEAN)
    before, fixed = (
        state(),
        CLEAN.replace("36.281", "3.6").replace("21.25", "22").replace("failed", "9"),
    )
    assert (tell(lab, EUROPEAN).code, state()) == (0, before)
    assert "its yield was 36.281, not 3.6" in tell(lab, fixed).err
    assert state() == before
    assert tell(lab, fixed, "--correct").code == 0
    status = lab.status()
    assert [status[key] for key in ("nfev", "nfail", "pending", "fun", "trial")] == [3, 0, 1, 9, 2]
    assert status["x"]["température"] == 22


def test_ids_last_through_later_asks_edits_and_trials_of_ones_own(lab):
    first = Path("trials.csv").read_text(encoding="utf-8-sig").split()
    tell(lab, CLEAN + "old1,50,9,water,1\n", "--add")
    lab.edit('"water", ', "")
    lab.edit("minutes =", "stirred = { choices = [true, false], so_far = false }\nminutes =")
    assert [row[0] for row in lab("ask", "-n", 2).out.split()[1:]] == ["5", "6"]
    listed = lab("ask", "--pending").out.split()
    assert listed[1].replace("false,", "") == first[3]
    late = f"id,température,minutes,solvent,yield\n{first[3]}9\n".replace(
        first[3].split(",")[1], "201"
    )
    assert "never the answer" in tell(lab, late).out
    assert [lab.status()[key] for key in ("nfev", "pending", "fun")] == [5, 2, 36.281]


def test_ask_loses_no_results_and_no_notes(lab):
    Path("trials.csv").write_text(ORDINARY["notes"], encoding="utf-8")
    before = state()
    assert "has not been told" in lab("ask", "-o", "trials.csv").err
    assert "would be lost" in lab("ask", "-o", "study.toml").err
    assert (lab("ask", "-o", "no/folder.csv").code, state()) == (2, before)
    lab("tell", "trials.csv")
    assert "Also pending: 1 trial (3)" in lab("ask", "-o", "trials.csv").out
    assert Path("trials.1.csv").read_text(encoding="utf-8") == ORDINARY["notes"]


def test_replicates_keep_their_ids(cli):
    cli.write('objective = "f"\nnoisy = true\n[variables]\nk = { choices = ["a", "b"] }')
    rows = cli("ask", "-n", 6).out.split()
    tell(cli, f"{rows[0]}\n{rows[-1]}1")
    assert cli("ask", "--pending").out.split() == rows[:-1]


def test_ask_keeps_to_the_budget(lab):
    lab.edit("seed = 0", "max_evals = 5")
    assert len(lab("ask", "-n", 3).out.split()) == 2
    assert "All 5 trials of max_evals" in lab("ask").err


def test_no_text_becomes_a_formula(cli):
    cli.write(
        'objective = "@f"\n[variables]\n"=x" = { choices = ["=1+1"] }\ny = { range = [-2, -1] }'
    )
    assert list(csv.reader(cli("ask").out.split())) == [
        ["id", "'=x", "y", "'@f"],
        ["1", "'=1+1", "-1.5", ""],
    ]
    cli("ask", "--pending", "-o", "trials.xlsx")
    book = openpyxl.load_workbook("trials.xlsx")
    assert (book.active["B2"].value, book.active["B2"].data_type) == ("=1+1", "s")
    book.active["D2"] = 3
    book.save("trials.xlsx")
    assert (cli("tell", "trials.xlsx").code, cli.status()["x"]) == (0, {"=x": "=1+1", "y": -1.5})


def test_residuals_limits_and_conditions(cli):
    cli.write(
        'objective = { sum_of_squares = "r" }\n[variables]\nk = { choices = ["a", "b"] }\n'
        'x = { range = [0, 1], when = { k = "a" } }\n[subject_to]\ng = { max = 1 }'
    )
    cli("ask", "-n", 3)
    said = tell(cli, "id,k,x,r,g\n1,b,,3 4,0\n2,a,0.5,1 1,\n3,a,0.1,0; 1,2")
    assert "since a result is blank: 2" in said.out
    assert [cli.status()[key] for key in ("fun", "x", "pending")] == [25, {"k": "b"}, 1]


@pytest.mark.parametrize(
    ("page", "name", "choice"),
    [
        *[("cp1250", "výtěžek", "łuk"), ("cp1251", "выход", "вода"), ("cp1252", "Güte", "Öl")],
        *[("cp1253", "μάζα", "νερό"), ("cp1254", "ağırlık", "şeker"), ("cp1255", "מסה", "מים")],
        *[("cp1256", "كتلة", "ماء"), ("cp1257", "masė", "ūdens"), ("cp874", "มวล", "น้ำ")],
        *[("cp932", "収率", "水"), ("cp936", "产率", "乙醇"), ("cp949", "수율", "물")],
        ("cp950", "產率", "乙醇"),
    ],
)
def test_windows_code_pages(cli, page, name, choice):
    cli.write(f'objective = "{name}"\n[variables]\nk = {{ choices = ["{choice}", "b"] }}')
    cli("ask")
    sheet = f"id;k;{name}\r\n1;{choice};2,5\r\n".encode(page)
    if page != "cp1252":
        assert re.search("It was read as .*encoding = ", tell(cli, sheet).err)
        cli.edit("objective", f'encoding = "{page}"\nobjective')
    assert tell(cli, sheet).code == 0
    assert (cli.status()["fun"], cli.status()["x"]) == (2.5, {"k": choice})


def percent(form):
    return workbook(TYPED, lambda sheet: setattr(sheet.cell(3, 6), "number_format", form))


@pytest.mark.parametrize("form", ["0%", "0.0%_)", "0.0%;[Red]-0.0%", '0.0 %" dry"'])
def test_a_percentage_needs_its_unit(lab, form):
    assert "a percentage" in tell(lab, percent(form)).err
    lab.edit("seed = 0", 'unit = "%"')
    assert (tell(lab, percent(form)).code, lab.status()["fun"]) == (0, 3628.1)


def test_a_percent_sign_that_is_only_text_scales_nothing(lab):
    assert (tell(lab, percent('0.0"%"')).code, lab.status()["fun"]) == (0, 36.281)


def test_a_heading_with_another_unit_is_refused(lab):
    lab.edit("seed = 0", 'unit = "g/(l h)"')
    assert "another unit" in tell(lab, CLEAN.replace("yield", "yield (kg)")).err
    assert tell(lab, CLEAN.replace("yield", "yield (g/(l h))")).code == 0


@pytest.mark.parametrize(("flag", "code"), [(b'fullCalcOnLoad="1"', 2), (b"", 0)])
def test_a_formulas_zero_counts_only_if_it_was_calculated(lab, flag, code):
    saved, content = workbook(TYPED, lambda sheet: sheet.cell(3, 6, "=1-1")), io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(saved)) as old, zipfile.ZipFile(content, "w") as new:
        for name in old.namelist():
            part = re.sub(rb"</f><v ?/>|</f><v></v>", b"</f><v>0</v>", old.read(name))
            new.writestr(name, part.replace(b'fullCalcOnLoad="1"', flag))
    assert tell(lab, content.getvalue()).code == code


@pytest.mark.parametrize("name", ["trials.csv", "trials.xlsx"])
def test_inf_as_a_choice(cli, name):
    cli.write('objective = "f"\n[variables]\nk = { choices = [1, inf] }')
    cli("ask", "--fix", "k=inf", "-o", name)
    if name.endswith("csv"):
        Path(name).write_text(Path(name).read_text().rstrip() + "3")
    else:
        book = openpyxl.load_workbook(name)
        book.active["C2"] = 3
        book.save(name)
    assert "k = inf -> f = 3" in cli("tell", name).out


def test_long_cells_and_many_blank_rows_are_read_but_a_huge_file_is_not(lab):
    notes = ORDINARY["notes"].replace("a, b", "a" * 200_000)
    assert tell(lab, notes + ",,,,\n" * 1_000_000).code == 0
    assert "larger than 8 MB" in tell(lab, CLEAN * 100_000).err


def test_a_failed_ask_leaves_no_trial_pending(lab):
    Path("folder").mkdir()
    assert (lab("ask", "-o", "folder").code, lab.status()["pending"]) == (2, 4)


@pytest.mark.slow
def test_simultaneous_asks_take_turns(cli):
    cli.write(STUDY)
    context = quick_processes() if os.name == "posix" else multiprocessing
    commands = [["ask", "study.toml", "-n", "2", "-o", f"{name}.csv"] for name in "abc"]
    with ProcessPoolExecutor(3, context) as people:
        assert list(people.map(main, commands)) == [0, 0, 0]
    sheets = map(Path.read_bytes, Path().glob("*.csv"))
    ids = sorted(int(row.split(b",")[0]) for sheet in sheets for row in sheet.splitlines()[1:])
    assert ids == [1, 2, 3, 4, 5, 6]


def test_a_cell_of_replicates_is_never_one_huge_number(cli):
    cli.write('objective = "w"\n[variables]\nx = { range = [0, 1] }\n[derived]\nw = "mean(y)"')
    cli("ask")
    assert "one number or several" in tell(cli, "id,x,y\n1,0.5,101 103 105").err
    assert (tell(cli, "id,x,y\n1,0.5,101; 103; 105").code, cli.status()["fun"]) == (0, 103)


@pytest.mark.parametrize(
    ("edit", "is_kept"),
    [
        (lambda book: None, False),
        (lambda book: book.active.cell(2, 2, 47.3), True),
        (lambda book: book.active.cell(2, 2, "about 47"), True),
        (lambda book: book.active.append([99, 30, 10, "water"]), True),
        (lambda book: book.active.insert_rows(1) or book.active.cell(1, 1, "Monday"), True),
        (lambda book: book.create_sheet("raw").append([47.3]), True),
        (lambda book: setattr(book.active["B2"], "comment", Comment("too hot", "")), True),
    ],
)
def test_ask_keeps_a_sheet_with_anything_of_the_users(cli, edit, is_kept):
    cli.write(STUDY)
    cli("ask", "-n", 2, "-o", "trials.xlsx")
    edit(book := openpyxl.load_workbook("trials.xlsx"))
    book.save("trials.xlsx")
    content, said = Path("trials.xlsx").read_bytes(), cli("ask", "-o", "trials.xlsx")
    assert (said.code, "trials.1.xlsx" in said.out) == (0, is_kept)
    assert [path.read_bytes() for path in Path().glob("trials.1.*")] == [content] * is_kept


def test_trials_in_another_unit_are_refused(cli):
    cli.write(STUDY.replace("integer = true", 'integer = true, unit = "min"'))
    cli("ask", "-n", 4)
    assert tell(cli, CLEAN).code == 0
    cli.edit('"min"', '"h"')
    said = cli("ask")
    assert (said.code, "in min, not h" in said.err, cli.status()["success"]) == (2, True, False)


def test_a_choice_may_be_named_as_a_blank_is(cli):
    cli.write(
        'objective = "y"\n[variables]\nroute = { choices = ["dry", "wet"] }\n'
        'additive = { choices = ["-", "NA"], when = { route = ["wet"] } }'
    )
    assert tell(cli, "id,route,additive,y\na,wet,NA,1\nb,wet,'-,2\nc,dry,n/a,3", "--add").code == 0
    assert list(map(str, AracoOptimizer.load("study.state.jsonl").history["additive"])) == [
        "NA",
        "-",
        "nan",
    ]


def test_trials_that_were_pending_when_a_step_was_added_are_taken(cli):
    cli.write('objective = "y"\nseed = 0\n[variables]\nx = { range = [0.1, 0.4], unit = "g" }')
    values = [float(row.split(",")[1]) for row in cli("ask", "-n", 3).out.splitlines()[1:]]
    cli.edit("unit", "step = 0.05, unit")
    sheet = "id,x,y\n" + "".join(f"{i},{x} g,{i}\n" for i, x in enumerate(values, 1))
    assert (tell(cli, sheet).code, tell(cli, sheet).code) == (0, 0)
    history = AracoOptimizer.load("study.state.jsonl").history
    assert (history["x"].tolist(), history["feasible"].tolist()) == (values, [True, False, False])


def test_an_oversized_workbook_is_refused_at_the_limit(lab, monkeypatch):
    cells = []
    monkeypatch.setattr("araco_opt._input.sheets._MOST_ROWS", 5)
    monkeypatch.setattr("araco_opt._input.sheets._content", lambda *cell: cells.append(cell))
    assert "more than 5 rows" in tell(lab, workbook([[1]] * 50)).err
    assert len(cells) < 10


def test_tell_calls_infeasible_what_the_engine_does(cli):
    cli.write(
        'objective = "y"\n[variables]\nx = { range = [0, 1] }\n'
        '[subject_to]\ng = { min = 50, max = 50, unit = "Hz" }'
    )
    said = tell(cli, "id,x,y,g\na,0.1,2,50.00001\nb,0.2,1,48\nc,0.3,failed,", "--add")
    assert said.out.splitlines()[1:] == [
        "  a: x = 0.1 -> y = 2, g = 50.00001 Hz",
        "  b: x = 0.2 -> y = 1, g = 48 Hz (infeasible: 'g' is below 50 by 2 Hz)",
        "  c: x = 0.3 -> failed",
        "3 trials so far. Best result: y = 2, at x = 0.1",
    ]


@pytest.mark.skipif(sys.platform == "win32", reason="it has no named pipes")
def test_a_sheet_can_go_into_a_pipe(lab):
    os.mkfifo("pipe")
    with os.fdopen(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
        said = lab("ask", "--pending", "-o", "pipe")
        assert pipe.read() == Path("trials.csv").read_bytes()
    assert (said.code, said.out, Path("pipe").is_fifo()) == (0, "", True)


def test_many_corrections_rebuild_the_search_once(lab, monkeypatch):
    tell(lab, CLEAN)
    transfer = Mock(wraps=state_module.transfer)
    monkeypatch.setattr(state_module, "transfer", transfer)
    fixed = CLEAN.replace("36.281", "failed").replace("007,failed", "007,9").replace("-4.5", "2")
    assert tell(lab, fixed, "--correct").out.count("(corrected)") == 3
    assert transfer.call_count == 1
    assert told() == (["1,30.5,10,Éthanol,nan", "2,21.25,12,007,9.0", "4,33.125,1200,=1+1,2.0"], 1)


def test_status_knows_that_ask_has_found_no_trial(cli):
    variables = "[variables]\na = { bounds = [1, 4], integer = true }\n"
    cli.write(f'objective = "y"\nconstraints = ["a * a <= 0"]\n{variables}')
    assert cli("ask").code == 2
    assert cli.status()["stop_reason"] == "infeasible"


@pytest.mark.parametrize("ids", [["id,", "1,", "2,", "9,"], [""] * 4], ids=["numbers", "none"])
def test_an_old_sheet_is_added_as_it_is_beside_pending_trials(lab, ids):
    lab.edit("bounds = [0, 200]", "bounds = [0, 200], step = 5")
    rows = ["température,minutes,solvent,yield", "90,1,water,3", "97,2,water,99", "100,3,water,1"]
    for _ in range(2):
        assert tell(lab, "\n".join(map(str.__add__, ids, rows)), "--add").code == 0
    status = lab.status()
    assert (status["nfev"], status["pending"], status["fun"]) == (3, 4, 3)  # 97 is off the steps
    assert [row.split(",")[1] for row in told()[0]] == ["90.0", "97.0", "100.0"]


def test_a_study_discards_the_trials_that_it_lists(lab):
    tell(lab, CLEAN)
    lab.edit("seed = 0", "seed = 0\ndiscard = [1]")
    assert (lab.status()["fun"], lab.status()["nfev"]) == (-4.5, 3)
    assert lab("ask").code == 0
    lab.edit("[1]", "[7]")
    assert "no result has the id 7" in lab("status").err
    lab.edit("[7]", "[]")
    assert lab.status()["fun"] == 36.281
