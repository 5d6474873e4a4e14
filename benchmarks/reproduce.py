"""Run the papers' experiments with their parameters, and print our figures beside theirs as Markdown.

The folder holds 8-bit grey images named like lena512.png. One that is missing is named and skipped.
"""

import argparse
import os
import time
from importlib import import_module
from pathlib import Path

PARTS = ("zhang", "duan", "pang", "jehan_besson", "fairag", "defaults")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="of images")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="parts to run")
    arguments = parser.parse_args()
    if not arguments.folder.is_dir():
        parser.error(f"{arguments.folder} is not a folder. Give one that holds images such as lena512.png.")
    # Times are CPU seconds, to which idle threads would add. Libraries read these when they are imported.
    os.environ.update(NAPARI_RESTORE_THREADS="1", OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    for part in arguments.only:
        began = time.process_time()
        import_module(f"papers.{part}").report(arguments.folder)
        print(f"({part}: {time.process_time() - began:.0f} s of CPU)\n", flush=True)


if __name__ == "__main__":
    main()
