"""Run each benchmark for a moment, so that none rots. One that is still running has passed."""

import os
import re
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

FOLDER = Path(__file__).resolve().parents[1] / "examples" / "benchmarks"
SECONDS = 6
ARGUMENTS = {"answers.py": ["multipliers"], "lab.py": ["--help"]}  # which need no downloaded data


def error_of(script: Path) -> str:
    """Return what the script said, if it failed."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(
            [sys.executable, script, *ARGUMENTS.get(script.name, [])],
            cwd=folder,
            env=os.environ | {"LOKY_MAX_CPU_COUNT": "1"},  # or the moment goes to starting workers
            stdout=subprocess.DEVNULL,
            stderr=log,
            start_new_session=True,
        )
        try:
            has_failed = process.wait(SECONDS) != 0
        except subprocess.TimeoutExpired:
            has_failed = False
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        log.seek(0)
        return (log.read() or "It failed without a word.") if has_failed else ""


def missing_package(error: str) -> str | None:
    """Return the name of another project's package, if the error is that it is not installed."""
    found = re.search(r"ModuleNotFoundError: No module named '(\w+)'", error)
    is_ours = found and (found[1] == "araco_opt" or (FOLDER / f"{found[1]}.py").exists())
    return found[1] if found and not is_ours else None


def main() -> int:
    status = 0
    for script in sorted(FOLDER.glob("*.py")):
        if "__main__" not in script.read_text(encoding="utf-8"):
            continue
        error = error_of(script)
        if package := missing_package(error):
            print(f"{script.name}: NOT RUN, since it needs {package}")
        elif error:
            print(f"{script.name}: FAILED\n{error}")
            status = 1
        else:
            print(f"{script.name}: ran")
    return status


if __name__ == "__main__":
    sys.exit(main())
