"""A stand-in for Slurm, under submitit's real SlurmExecutor. Its jobs are local processes.

The commands on the PATH pass their arguments to a controller, which is a thread of the test.
"""

import os
import shlex
import signal
import socketserver
import sys
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import submitit
from helpers import quick_processes
from submitit.core.submission import process_job

FULL = "sbatch: error: QOSMaxSubmitJobPerUserLimit"
LIVE = "PENDING", "RUNNING", "SUSPENDED"

# It starts for each command, so it imports only what is built in.
CLIENT = r"""
import _socket, posix, sys
posix.chdir(sys.argv[1])  # since the path of a socket must be short
connection = _socket.socket(_socket.AF_UNIX)
connection.connect("socket")
connection.sendall("\t".join(sys.argv[2:]).encode() + b"\n")
status, _, text = open(connection.detach()).read().partition(" ")
print(text) if status == "ok" else sys.exit(text)
"""

NODES = quick_processes()


class Refusal(Exception):
    pass


@dataclass
class Job:
    script: Path
    state: str = "PENDING"
    process: object = None


def run_job(number, folder):
    os.setsid()
    os.environ.update(SLURM_JOB_ID=str(number), SUBMITIT_EXECUTOR="slurm")
    while not Path(folder, f"{number}_submitted.pkl").exists():  # submitit would sleep a second
        time.sleep(0.01)
    with Path(folder, f"{number}_0_log.out").open("w") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    process_job(folder)


class Slurm:
    """Jobs are numbered from 1, and `plan` gives each its first state: by default, it runs.

    `before_sbatch` may raise a `Refusal`, and `after_sbatch` may delay the answer.
    """

    def __init__(self, folder):
        self.logs, self.jobs, self.lock = folder / "logs", {}, threading.RLock()
        self.plan = lambda number: "RUNNING"
        self.before_sbatch = self.after_sbatch = lambda: None
        self.has_accounting = self.lists_ended_jobs = self.answers = True

    def executor(self):
        submitit.SlurmJob.watcher.clear()
        executor = submitit.SlurmExecutor(self.logs)
        executor._throttling = 0
        return executor

    def states(self):
        with self.lock:
            for job in self.jobs.values():
                if job.state == "RUNNING" and job.process.exitcode is not None:
                    job.state = "FAILED" if job.process.exitcode else "COMPLETED"
            return {number: job.state for number, job in self.jobs.items()}

    def live(self):
        return [number for number, state in self.states().items() if state in LIVE]

    def set_state(self, number, state):
        """Start, suspend or resume a job that is live, or end it as Slurm does."""
        with self.lock:
            if self.states()[number] not in LIVE:
                return
            job = self.jobs[number]
            job.state = state
            if job.process is None and state == "RUNNING":
                job.process = NODES.Process(target=run_job, args=(number, self.logs))
                job.process.start()
                while job.process.is_alive() and os.getsid(job.process.pid) != job.process.pid:
                    time.sleep(0.001)
            elif job.process is not None:
                self.signal(job, signal.SIGSTOP if state == "SUSPENDED" else signal.SIGCONT)
                if state not in LIVE:
                    self.signal(job, signal.SIGTERM)

    def signal(self, job, number):
        with suppress(ProcessLookupError):
            os.killpg(job.process.pid, number)

    def sbatch(self, script):
        with self.lock:
            self.before_sbatch()
            number = len(self.jobs) + 1
            self.jobs[number] = Job(Path(script))
            self.set_state(number, self.plan(number))
        self.after_sbatch()
        return f"Submitted batch job {number}"

    def squeue(self, *options):
        if not self.answers:
            raise Refusal("Unable to contact slurm controller")
        form = options[-1].removeprefix("--format=")
        return "\n".join(
            form.replace("%i", str(n)).replace("%T", state).replace("%o", str(self.jobs[n].script))
            for n, state in self.states().items()
            if state in LIVE or self.lists_ended_jobs
        )

    def sacct(self, *options):
        if not (self.has_accounting and self.answers):
            raise Refusal("Slurm accounting storage is disabled")
        words = {"CANCELLED": "CANCELLED by 0"}
        rows = (f"{number}|{words.get(state, state)}" for number, state in self.states().items())
        return "\n".join(["JobID|State", *rows])

    def scancel(self, *words):
        with self.lock:
            for number in map(int, filter(str.isdigit, words)):
                if "--state=PENDING" not in words or self.states()[number] == "PENDING":
                    self.set_state(number, "CANCELLED")
        return ""


@contextmanager
def running_slurm(folder, monkeypatch):
    slurm = Slurm(folder)

    class Controller(socketserver.StreamRequestHandler):
        def handle(self):
            command, *arguments = self.rfile.readline().decode().rstrip("\n").split("\t")
            try:
                answer = f"ok {getattr(slurm, command)(*arguments)}"
            except Refusal as refusal:
                answer = f"refused {refusal}"
            with suppress(OSError):  # the command may have been killed
                self.wfile.write(answer.encode())

    for name in ("sbatch", "squeue", "sacct", "scancel", "srun"):
        client = shlex.join([sys.executable, "-S", "-c", CLIENT, str(folder), name])
        (folder / name).write_text(f'#!/bin/sh\nexec {client} "$@"\n')
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)
    monkeypatch.chdir(folder)
    with socketserver.ThreadingUnixStreamServer("socket", Controller) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield slurm
        finally:
            server.shutdown()
            for job in slurm.jobs.values():
                if job.process is not None and job.process.is_alive():
                    slurm.signal(job, signal.SIGKILL)
