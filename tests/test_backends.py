"""A backend that does not load is named, and the others go on working."""

import os
import subprocess
import sys

import pytest

from toolchain import TOOLS

BROKEN = {
    "No module named 'absent'": "import absent",
    "has no attribute 'TARGETS'": "",
    "not a list of spasm.plugins.Offer": "TARGETS = ['bad64']",
    "No module named 'gone'": "from spasm.plugins import Offer\nTARGETS = [Offer('bad64', 'bad', (), 'gone:Bad')]",
}


@pytest.mark.parametrize("cause", BROKEN)
def test_a_broken_backend(cause, tmp_path):
    def spasm(*words):
        env = os.environ | {"PYTHONPATH": str(tmp_path)}
        done = subprocess.run([sys.executable, "-m", "spasm", *words], cwd=tmp_path, env=env, capture_output=True)
        return done.returncode, done.stderr.decode()

    (tmp_path / "bad-1.dist-info").mkdir()
    (tmp_path / "bad-1.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: bad\nVersion: 1\n")
    (tmp_path / "bad-1.dist-info/entry_points.txt").write_text("[spasm.backends]\nbad = bad:TARGETS\n")
    (tmp_path / "bad.py").write_text(BROKEN[cause])
    (tmp_path / "a.py").write_text("import spasm\nspasm.require()\n")

    status, message = spasm("build", "a.py", "-t", "bad64")
    assert status == 1 and cause in message and "uninstall" in message and "Traceback" not in message
    status, message = spasm("targets")
    assert status == 0 and cause in message
    status, message = spasm("build", "a.py", "-t", "all")
    assert status == 0 and message.startswith("spasm: warning: the backend") and cause in message
    assert {file.name for file in tmp_path.glob("*.o")} == {f"a.{target}.o" for target in TOOLS}
