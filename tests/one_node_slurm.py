"""A real Slurm of one node, with its own key, files and network namespace.

It needs root, and Debian's slurmctld, slurmd, slurm-client, slurm-wlm-basic-plugins, munge and
iproute2. The namespace has no name, so it goes with its last process.
"""

import os
import shlex
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

CLIENTS = ("sbatch", "squeue", "scancel", "scontrol", "sinfo")
CONFIG = """
ClusterName=test
SlurmctldHost={host}(127.0.0.2)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd.log
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/affinity
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0
MaxArraySize={array_size}
KillWait=2
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.2 CPUs=2
PartitionName=compute Nodes=ALL Default=YES State=UP
PartitionName=closed Nodes=ALL State=DOWN
"""


def until(condition):
    deadline = time.monotonic() + 120
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.1)
    return value


@contextmanager
def one_node_slurm(array_size):
    """Yields a folder of Slurm's commands, which reach only this cluster."""
    with ExitStack() as stack:
        # Not under pytest's folder, whose path may be too long for a socket.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm")))
        folder.chmod(0o755)
        for name in "state", "spool", "bin":
            (folder / name).mkdir()
        host = socket.gethostname().partition(".")[0]
        config = folder / "slurm.conf"
        config.write_text(CONFIG.format(host=host, folder=folder, array_size=array_size))
        (folder / "key").write_bytes(os.urandom(128))
        (folder / "key").chmod(0o600)

        def daemon(*words):
            process = stack.enter_context(subprocess.Popen(words, stdin=subprocess.DEVNULL))
            stack.callback(process.terminate)
            return process

        # Slurm resolves no address while the only one is 127.0.0.1.
        network = f"ip link set lo up && ip addr add 127.0.0.2/8 dev lo && touch {folder}/up"
        holder = daemon("unshare", "--net", "sh", "-c", f"{network} && exec sleep infinity")
        until(lambda: (folder / "up").exists() or holder.poll() is not None)
        assert holder.poll() is None, "cannot make a network namespace; run as root"
        inside = ["nsenter", f"--net=/proc/{holder.pid}/ns/net", "env", f"SLURM_CONF={config}"]
        files = {"key-file": "key", "socket": "munge.socket", "pid-file": "munge.pid"}
        files |= {"seed-file": "munge.seed", "log-file": "munge.log"}
        daemon(*inside, "munged", "-F", *(f"--{k}={folder / v}" for k, v in files.items()))
        until((folder / "munge.socket").exists)
        daemon(*inside, "slurmctld", "-D")
        daemon(*inside, "slurmd", "-D")
        for name in CLIENTS:
            script = folder / "bin" / name
            script.write_text(f'#!/bin/sh\nexec {shlex.join([*inside, shutil.which(name)])} "$@"\n')
            script.chmod(0o755)

        def ask(name, *words):
            return subprocess.run([folder / "bin" / name, *words], capture_output=True).stdout

        until(lambda: b"idle" in ask("sinfo", "-h", "-p", "compute"))
        try:
            yield folder / "bin"
        finally:
            ask("scancel", "--user=root")
            until(lambda: not ask("squeue", "-h"))
