"""The examples, and the Python snippets of the README and the docs."""

import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import araco_opt
from araco_opt import AracoOptimizer, benchmarks, compare, integrations, plot
from araco_opt._cli.main import main

ROOT = Path(__file__).parent.parent
README = ROOT / "README.md"
DOCS = sorted((ROOT / "docs").rglob("*.md"))
PAGES = [README, *DOCS]


def snippets(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run_example(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
        return capsys.readouterr().out

    return run_example


def write_script(page):
    """Write its snippets with small budgets. `docs/refresh.py` runs them as they are."""
    code = "\n".join(snippets(page))
    code = re.sub(r"\bmax_time=\d+", "max_time=1", code)
    code = re.sub(r"\bn_runs=(\d\d+|[5-9])", "n_runs=4", code)
    code = re.sub(r"\bmax_evals=\d{3,}", "max_evals=40", code)
    Path("page.py").write_text(code, encoding="utf-8")


@pytest.mark.slow
def test_the_readme_runs_as_a_script(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_script(README)
    finished = subprocess.run([sys.executable, "page.py"], capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # some pages show a warning
@pytest.mark.parametrize("page", list(filter(snippets, DOCS)), ids=lambda page: page.name)
def test_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_script(page)
    runpy.run_path("page.py", run_name="__main__")


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("python3") is None, reason="its study runs python3")
def test_the_walkthrough_of_a_program(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_commands = runpy.run_path(str(ROOT / "docs" / "refresh.py"))["run_commands"]
    run_commands((ROOT / "docs" / "programs.md").read_text(encoding="utf-8"))
    result = AracoOptimizer.load("study.state.jsonl").result()
    assert result.x == pytest.approx({"width": 8, "depth": 78.02}, rel=0.01)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text(encoding="utf-8"))
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


@pytest.mark.parametrize("module", [araco_opt, plot, integrations, benchmarks])
def test_every_public_name_is_in_the_reference_with_an_example(module):
    reference = "".join(path.read_text() for path in (ROOT / "docs" / "reference").glob("*.rst"))
    for name in module.__all__:
        assert re.search(rf"^\.\. auto\w+:: \S*\b{name}$", reference, re.M), name
        assert not callable(member := getattr(module, name)) or ">>>" in member.__doc__, name


@pytest.mark.slow
def test_quickstart(run):
    printed = run("quickstart.py")
    assert re.search(r"f\((1\.000|0\.999)\d, (1\.000|0\.999)\d\)", printed)
    assert float(re.search(r"([\d.]+) held out", printed)[1]) > 0.95


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*calls failed")
def test_calibration_resumes(run):
    run("calibrate_ode.py", "--calls", "3")
    assert "nfev: 5" in run("calibrate_ode.py", "--calls", "5")
    assert (
        "RuntimeError: the solver is unstable at this rate"
        in AracoOptimizer.load("calibration.jsonl").history["error"]
    )


@pytest.mark.slow
def test_the_lab(run):
    shutil.copy(ROOT / "examples" / "lab" / "study.toml", ".")
    for _ in range(6):
        assert main(["ask", "study.toml", "-n", "6", "-o", "trials.csv"]) == 0
        run("lab/pretend.py", "trials.csv")
        assert main(["tell", "study.toml", "trials.csv"]) == 0
    result = AracoOptimizer.load("study.state.jsonl").result()
    assert (result.nfev, result.x["solvent"]) == (36, "ethanol")
    assert result.fun > 89


@pytest.mark.slow
def test_the_trade_off(run):
    assert "pareto: " in run("trade_accuracy_for_size.py", "--calls", "10")
    assert Path("front.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_comparison(run, monkeypatch):
    def briefly(*arguments, **options):
        return compare(*arguments, **options | {"n_runs": 1, "max_evals": 20, "n_jobs": 1})

    monkeypatch.setattr("araco_opt.compare", briefly)
    printed = run("compare_methods.py")
    assert len(re.findall(r"^\w+ +CMA-ES", printed, re.M)) == 5
    assert "raised" not in printed
    assert len(list(Path().glob("*.png"))) == 3


@pytest.mark.slow
def test_the_picture(run):
    run("draw_domain.py")
    assert Path("domain.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("ngspice") is None, reason="needs ngspice")
def test_the_amplifier_meets_its_limits(run):
    assert "success: True" in run("size_amplifier.py")
    assert list(Path().iterdir()) == []


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("ngspice") is None, reason="needs ngspice")
def test_the_amplifier_as_a_study_file(tmp_path):
    study = shutil.copytree(ROOT / "examples" / "amplifier", tmp_path / "copy") / "study.toml"
    study.write_text(study.read_text().replace("max_evals = 80", "max_evals = 6"))
    main(["run", str(study)])
    history = AracoOptimizer.load(study.with_suffix(".state.jsonl")).history
    gains = history["gain"][~history["failed"]]  # far from the centre, some circuits have no gain
    assert (len(history["gain"]), len(gains) >= 3, gains.min() > 20) == (6, True, True)


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("ccx") is None, reason="needs CalculiX")
def test_the_cantilever(cli):
    shutil.copytree(ROOT / "examples" / "cantilever", ".", dirs_exist_ok=True)
    assert (cli("check").code, cli("run").code) == (0, 0)
    assert cli.status()["fun"] == pytest.approx(7.563, rel=0.01)
