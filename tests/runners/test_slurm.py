"""submitit's SlurmExecutor, on a mock of Slurm."""

import os
import random
import signal
import subprocess
import threading
import time
import warnings
from itertools import cycle
from pathlib import Path

import pytest
from helpers import wait_until

from araco_opt import AracoOptimizer, minimize
from araco_opt._runners.workers import jobs, queues

if os.name != "posix":
    pytest.skip("Slurm needs POSIX", allow_module_level=True)

from mock_slurm import FULL, NODES, Refusal, Slurm, running_slurm

BOX = [(1, 2)] * 2
SOAK_CALLS = int(os.environ.get("ARACO_SOAK_CALLS", 14))

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*calls failed|A job was ref")]


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    monkeypatch.setattr(queues, "_LEAST_PAUSE", 0.05)
    monkeypatch.setattr(jobs, "POLL_SECONDS", 0.02)
    monkeypatch.setattr(jobs, "_RESULT_SECONDS", 0)
    monkeypatch.setattr(jobs, "_RECORD_SECONDS", 0)
    with running_slurm(tmp_path, monkeypatch) as slurm:
        yield slurm


def run(slurm, fun=sum, **options):
    return minimize(fun, BOX, executor=slurm.executor(), **{"batch_size": 1, **options})


def script_main(path, seconds, options):
    def simulate(x):
        while hold.exists():
            time.sleep(0.02)
        time.sleep(seconds)
        return float(x @ x)

    os.setsid()
    os.environ["PATH"], hold = path, Path("hold").absolute()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    warnings.simplefilter("ignore")
    queues._LEAST_PAUSE = 0.1
    minimize(simulate, BOX, executor=Slurm(Path.cwd()).executor(), random_state=0, **options)


def start_script(seconds=0, **options):
    """Start a run in a process of its own, which may be killed."""
    script = NODES.Process(target=script_main, args=(os.environ["PATH"], seconds, options))
    script.start()
    return script


def when(condition, action):
    threading.Thread(target=lambda: wait_until(condition, 30) and action(), daemon=True).start()


def kill_with_jobs_out(slurm, count, **options):
    Path("hold").touch()
    script = start_script(batch_size=count, max_evals=count, **options)
    assert wait_until(lambda: len(list(slurm.logs.glob("*_submitted.pkl"))) == count, 30)
    time.sleep(0.5)
    script.kill()
    script.join()


@pytest.mark.parametrize(
    ("state", "source"),
    [
        *[(state, "lists_ended_jobs") for state in ("PREEMPTED", "BOOT_FAIL", "CANCELLED")],
        *[(state, "has_accounting") for state in ("NODE_FAIL", "DEADLINE", "CANCELLED")],
    ],
)
def test_a_call_that_is_lost_through_no_fault_of_its_own_is_sent_again(slurm, state, source):
    slurm.lists_ended_jobs = slurm.has_accounting = False
    setattr(slurm, source, True)
    slurm.plan = lambda number: state if number == 1 else "RUNNING"
    result = run(slurm, max_evals=1)
    assert (result.nfev, result.nfail, len(slurm.jobs)) == (1, 0, 2)


@pytest.mark.parametrize(
    ("state", "count"), [("FAILED", 1), ("OUT_OF_MEMORY", 1), ("TIMEOUT", 1), ("NODE_FAIL", 3)]
)
def test_a_call_that_ends_its_jobs_has_failed(slurm, state, count):
    slurm.plan = lambda number: "RUNNING" if number == 1 else state
    result = run(slurm, max_evals=2)
    assert (result.nfail, len(slurm.jobs)) == (1, 1 + count)
    assert f"left no result ({state})" in result.history["error"][1]


def test_a_call_that_crashes_its_process_has_failed(slurm):
    result = run(slurm, lambda x: os._exit(1) if x[0] == 2 else 1, x0=[[1, 1], [2, 2]], max_evals=2)
    assert (result.nfail, len(slurm.jobs)) == (1, 2)


def test_endless_preemption_ends_the_run_and_blames_no_point(slurm, monkeypatch):
    monkeypatch.setattr(jobs, "_MOST_INTERRUPTIONS", 4)
    slurm.plan = lambda number: "PREEMPTED"
    with pytest.warns(RuntimeWarning, match="lost 4 jobs.*PREEMPTED"):
        result = run(slurm, max_evals=1)
    assert (result.stop_reason, result.nfev) == ("broken_executor", 0)


@pytest.mark.parametrize("has_grace_time", [False, True])
def test_the_death_of_a_preempted_solver_is_not_the_points_result(slurm, tmp_path, has_grace_time):
    def simulate(x):
        seconds = "30" if os.environ["SLURM_JOB_ID"] == "1" else "0"
        solver = subprocess.Popen(["sleep", seconds])
        (tmp_path / "pid").write_text(str(solver.pid))
        return None if solver.wait() else 0

    def preempt():
        os.kill(int((tmp_path / "pid").read_text()), signal.SIGTERM)
        time.sleep(0.3)
        if has_grace_time:
            slurm.signal(slurm.jobs[1], signal.SIGTERM)
        else:
            slurm.set_state(1, "PREEMPTED")

    when(lambda: (tmp_path / "pid").exists() and (tmp_path / "pid").read_text(), preempt)
    assert run(slurm, simulate, max_evals=1).history["fun"].tolist() == [0]
    assert not (slurm.logs / "1_0_result.pkl").exists()


def test_a_job_that_vanishes_is_sent_again(slurm):
    slurm.lists_ended_jobs = slurm.has_accounting = False
    slurm.plan = lambda number: "PENDING" if number == 1 else "RUNNING"
    when(lambda: slurm.jobs, lambda: (time.sleep(1), slurm.set_state(1, "PREEMPTED")))
    assert run(slurm, max_evals=1).nfail == 0


def test_a_suspension_and_a_silent_controller_are_waited_out(slurm):
    def suspend():
        slurm.set_state(1, "SUSPENDED")
        time.sleep(0.5)
        slurm.answers = False
        time.sleep(0.5)
        slurm.set_state(1, "RUNNING")

    when(lambda: slurm.jobs, suspend)
    result = run(slurm, lambda x: time.sleep(0.3) or 1, max_evals=1)
    assert (result.nfev, result.nfail, len(slurm.jobs)) == (1, 0, 1)


@pytest.mark.parametrize("refusal", [FULL, "sbatch: error: our site allows you two jobs"])
def test_a_full_queue_means_waiting(slurm, refusal):
    def limit():
        if len(slurm.live()) >= 2:
            raise Refusal(refusal)

    slurm.before_sbatch = limit
    with pytest.warns(UserWarning, match="A job was refused"):
        result = run(slurm, lambda x: time.sleep(0.5) or 1, batch_size=4, max_evals=5)
    assert (result.nfev, result.nfail, len(slurm.jobs)) == (5, 0, 5)


def test_a_lasting_refusal_ends_the_run_once_its_jobs_have(slurm):
    def refuse():
        if slurm.jobs:
            raise Refusal("sbatch: error: Invalid account")

    slurm.before_sbatch = refuse
    with pytest.warns(RuntimeWarning, match="could not be submitted.*Invalid account"):
        result = run(slurm, lambda x: time.sleep(0.3) or 1, batch_size=2, max_evals=4)
    assert (result.stop_reason, result.nfev) == ("broken_executor", 1)


def test_a_stop_cancels_the_queued_jobs_and_waits_for_the_running_one(slurm):
    slurm.lists_ended_jobs = slurm.has_accounting = False
    slurm.plan = lambda number: "RUNNING" if number == 1 else "PENDING"
    result = run(slurm, lambda x: time.sleep(1.5) or 1, batch_size=3, max_time=1)
    assert (result.nfev, slurm.states()[2], slurm.states()[3]) == (1, "CANCELLED", "CANCELLED")


def test_ctrl_c_during_sbatch_leaves_no_job(slurm):
    slurm.plan = lambda number: "PENDING"
    slurm.after_sbatch = lambda: time.sleep(0.7)
    script = start_script(batch_size=2)
    assert wait_until(lambda: len(slurm.jobs) == 2, 30)
    os.killpg(script.pid, signal.SIGINT)
    script.join()
    assert (script.exitcode, slurm.live()) == (0, [])


def test_a_killed_script_without_a_checkpoint_leaves_no_job(slurm):
    kill_with_jobs_out(slurm, 2)
    assert wait_until(lambda: not slurm.live(), 10)


@pytest.mark.parametrize(("offset", "job_count"), [(0, 3 + 1), (100, 3 + 1 + 3)])
def test_resuming_takes_over_jobs_unless_the_function_has_changed(slurm, offset, job_count):
    kill_with_jobs_out(slurm, 3, checkpoint="run.jsonl")
    Path("hold").unlink()
    assert wait_until(lambda: not slurm.live(), 10)
    result = run(slurm, lambda x: float(x @ x) + offset, max_evals=3, checkpoint="run.jsonl")
    expected = result.history["x0"] ** 2 + result.history["x1"] ** 2 + offset
    assert result.history["fun"] == pytest.approx(expected)
    assert (result.nfev, len(slurm.jobs)) == (3, job_count)  # one of them is the check call


def test_resuming_cancels_a_job_whose_id_never_arrived(slurm):
    slurm.plan = lambda number: "PENDING" if number == 1 else "RUNNING"
    with slurm.lock:  # sbatch must not answer before this is set
        script = start_script(max_evals=1, checkpoint="run.jsonl")
        slurm.after_sbatch = lambda: os.kill(script.pid, signal.SIGKILL)
    script.join()
    slurm.after_sbatch = lambda: None
    assert run(slurm, max_evals=1, checkpoint="run.jsonl").nfev == 1
    assert slurm.states()[1] == "CANCELLED"


def test_a_job_that_met_a_bug_is_not_taken_over(slurm):
    options = {"max_evals": 2, "checkpoint": "run.jsonl", "x0": [[1, 1], [2, 2]]}
    with pytest.raises(NameError):
        run(slurm, lambda x: 1 if x[0] == 1 else misspelt, **options)  # noqa: F821
    assert run(slurm, lambda x: x[0], **options).history["fun"].tolist() == [1, 2]


def test_a_soak_loses_no_finished_call_and_leaves_no_job(slurm):
    """Set ARACO_SOAK_CALLS for a longer one."""
    rng = random.Random(0)
    states = cycle(["PREEMPTED", "SUSPENDED", "RUNNING", "RUNNING", "RUNNING"])

    def refuse_some():
        if rng.random() < 0.1 or len(slurm.live()) >= 5:
            raise Refusal(FULL)

    def disturb_while(condition):
        while condition():
            time.sleep(0.15)
            if live := slurm.live():
                slurm.set_state(rng.choice(live), next(states))

    def results():
        return len(list(slurm.logs.glob("*_result.pkl")))

    slurm.before_sbatch = refuse_some
    options = {"max_evals": SOAK_CALLS, "batch_size": 6, "checkpoint": "run.jsonl"}
    script = start_script(seconds=0.3, **options)
    disturb_while(lambda: results() < SOAK_CALLS // 2 and script.is_alive())
    script.kill()
    script.join()
    script = start_script(seconds=0.3, trust_checkpoint=True, **options)
    disturb_while(lambda: script.is_alive())
    result = AracoOptimizer.load("run.jsonl").result()
    assert (script.exitcode, result.nfev, result.nfail) == (0, SOAK_CALLS, 0)
    assert results() == SOAK_CALLS
    assert "PREEMPTED" in slurm.states().values()
    assert wait_until(lambda: not slurm.live(), 5)
