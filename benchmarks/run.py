"""Run a group of benchmarks, one after the other: python benchmarks/run.py GROUP [GROUP ...]"""

import argparse
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
GROUPS = {
    "papers": ["olshen", "simple_growth", "reich", "lead_lag", "dautel", "white", "shandross"],
    "speed": sorted(path.stem for path in HERE.glob("speed_*.py")),
    "skill": ["adaptive", "auto"],
    "scale": ["scale"],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="+", choices=GROUPS)
    failed = []
    for name in (name for group in parser.parse_args().groups for name in GROUPS[group]):
        print(f"\n=== {name} ===", flush=True)
        if subprocess.run([sys.executable, HERE / f"{name}.py"], check=False).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
