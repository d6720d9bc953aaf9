"""Every comparison with the papers, and each method's accuracy and cost, in one command.

Takes about a quarter of an hour. Exits 1 if any figure is missed; the tables show those in bold.
"""

import subprocess
import sys

STUDIES = [
    "methods",
    "misleading",
    "mbts_paper",
    "henon",
    "sparse_paper",
    "lag_paper",
    "surrogate_paper",
]


def main() -> int:
    missed = []
    for study in STUDIES:
        print(f"\n## {study}\n", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{study}"], check=False).returncode:
            missed.append(study)
    print(f"\nMissed a figure: {', '.join(missed) or 'none'}")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
