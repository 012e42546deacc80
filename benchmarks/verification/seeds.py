"""The tests that look for bias and check coverage over many seeds: python benchmarks/verification seeds"""

import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    command = [sys.executable, "-m", "pytest", "-q", "-m", "many_seeds", *sys.argv[1:]]
    sys.exit(subprocess.run(command, cwd=Path(__file__).parents[2]).returncode)
