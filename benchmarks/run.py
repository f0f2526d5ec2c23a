"""Run all benchmarks, or those named, each in a process of its own. --quick uses small sizes."""

import subprocess
import sys
from pathlib import Path

BENCHMARKS = [
    "euler_steps",
    "groups",
    "sweeps",
    "steady_2d",
    "whole_run",
    "well_posedness",
    "convolution",
    "travel",
    "reproduction_number",
    "individuals",
    "live_window",
    "italy",
    "subgrid",
]

if __name__ == "__main__":
    flags = [argument for argument in sys.argv[1:] if argument.startswith("-")]
    failed = []
    for name in [argument for argument in sys.argv[1:] if argument not in flags] or BENCHMARKS:
        print(f"\n## {name}\n", flush=True)
        script = Path(__file__).with_name(f"{name}.py")
        if subprocess.run([sys.executable, script, *flags], check=False).returncode:
            failed.append(name)
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
