"""The processes that help to draw."""

import time
from pathlib import Path

import pytest
from stopping import started, wait_for
from support import command, files_under

pytestmark = pytest.mark.slow


def test_they_draw_what_the_command_alone_would():
    settings = "t_end=1 model.labels.x=height"
    command(f"{settings} out=helped")
    command(f"{settings} out=alone threads=1")
    helped, alone = (
        {path.name: path.read_bytes() for path in Path(folder).glob("*.png")}
        for folder in ("helped", "alone")
    )
    assert helped.keys() == {"mean.png", "error.png", "phase.png"}
    assert helped == alone


def test_they_write_nothing_once_the_command_is_killed():
    with started("measure.distribution=true measure.spectrum=true plots=pdf out=run") as process:
        wait_for("run/[!.]*.png", process)
        process.kill()
        process.wait()
        time.sleep(0.1)
        left = files_under("run")
        process.communicate()  # until all that share its stderr have ended
    assert files_under("run") == left
