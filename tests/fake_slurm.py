"""Stands in for Slurm's commands: `fake_slurm.py FOLDER COMMAND ...`.

FOLDER/plan.json may give `states` for the tasks by their number, which then never run, a state for
the `rest`, a `refusal` for sbatch, and how many times squeue is `down`.
"""

import json
import os
import re
import subprocess
import sys
from pathlib import Path


def sbatch(script):
    text = Path(script).read_text()
    array = re.search(r"--array=0-(\d+)", text)
    count = int(array[1]) + 1 if array else 1
    if reason := plan.get("refusal") or (count > array_size and "Invalid job array specification"):
        sys.exit(f"sbatch: error: {reason}")
    job = str(100 + len(list(folder.glob("script_*"))))
    (folder / f"script_{job}").write_text(text)
    earlier = len(list(folder.glob("task_*")))
    for task in range(count):
        state = plan.get("states", {}).get(str(earlier + task), plan.get("rest"))
        file = folder / (f"task_{job}_{task}" if array else f"task_{job}")
        file.write_text(state or "RUNNING")
        if not state:
            env = os.environ | {"SUBMITIT_EXECUTOR": "slurm", "SLURM_JOB_ID": job}
            env |= {"SLURM_ARRAY_JOB_ID": job, "SLURM_ARRAY_TASK_ID": str(task)} if array else {}
            worker = re.search(r"(?m)^srun .* (\S+ -u -m submitit.*)", text)[1]
            line = f"{worker} && echo COMPLETED > {file} || echo FAILED > {file}"
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            subprocess.Popen(line, shell=True, env=env, **quiet)
    print(f"Submitted batch job {job}")


def squeue(*_):
    if calls.read_text().count("squeue") <= plan.get("down", 0):
        sys.exit("Unable to contact slurm controller")
    for file in folder.glob("task_*"):
        print(file.name.removeprefix("task_"), file.read_text().strip() or "RUNNING")


def scontrol(*_):
    print(f"MaxArraySize            = {array_size}")


folder, (name, *words) = Path(sys.argv[1]), sys.argv[2:]
plan, calls = json.loads((folder / "plan.json").read_text()), folder / "calls"
array_size = plan.get("array_size", 1001)
with calls.open("a") as record:
    print(name, *words, file=record)
if name != "scancel":
    {"sbatch": sbatch, "squeue": squeue, "scontrol": scontrol}[name](*words)
