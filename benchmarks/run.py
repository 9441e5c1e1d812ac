"""Run groups of benchmarks, one after the other. A single one runs as python -m benchmarks.GROUP.NAME."""

import argparse
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
GROUPS = {
    folder: [
        f"{folder}.{path.stem}"
        for path in sorted((HERE / folder).glob("*.py"))
        if '__name__ == "__main__"' in path.read_text(encoding="utf-8")
    ]
    for folder in ("papers", "skill", "speed", "live")
} | {"scale": ["speed.scale"], "zoo": ["zoo"]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="+", choices=GROUPS)
    failed = []
    for name in dict.fromkeys(name for group in parser.parse_args().groups for name in GROUPS[group]):
        print(f"\n=== {name} ===", flush=True)
        command = [sys.executable, "-m", f"benchmarks.{name}"]
        if subprocess.run(command, cwd=HERE.parent, check=False).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
