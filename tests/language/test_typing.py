"""A type checker finds no fault with ordinary scripts, and does find a wrong argument."""

import re
import subprocess
import sys

from toolchain import ROOT

EXAMPLES = ["strlen", "crc32", "linked_list", "ring_buffer", "registers", "callbacks"]


def test_scripts_type_check(tmp_path):
    samples = re.findall(r"(?ms)^```python[^\n]*\n(.*?)^```", (ROOT / "README.md").read_text())
    assert "spasm.require" in samples[0]
    (tmp_path / "readme.py").write_text("\n".join(samples))
    (tmp_path / "wrong.py").write_text("import spasm\nspasm.require().var('i32')\n")
    scripts = [ROOT / "examples" / name / f"{name}.py" for name in EXAMPLES]
    mypy = [sys.executable, "-m", "mypy", "--check-untyped-defs", "--no-error-summary", "--cache-dir=/dev/null"]
    report = subprocess.run([*mypy, "readme.py", "wrong.py", *scripts], cwd=tmp_path, capture_output=True, text=True)
    assert re.fullmatch(r"wrong.py:2: error: .*\[arg-type\]\n", report.stdout), report.stdout + report.stderr
