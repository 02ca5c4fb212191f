"""Makes the stored designs again from a seed: python scripts/stored_designs.py [SCHEME…] [--out DIR]"""

import argparse
import tempfile
from pathlib import Path

from designs.design import STORED
from designs.schemes import SCHEMES
from rig import Rig, design_detector, load_run, tour

SEED = 20_000  # no test, example or default uses it, so they all score on other data
SAMPLES = 4000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "schemes",
        nargs="*",
        metavar="SCHEME",
        help="by default all but leak, whose stored design is older than its method",
    )
    parser.add_argument("--out", type=Path, default=STORED)
    parser.add_argument("--seed", type=int, default=SEED)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        with Rig(f"emulator://?seed={arguments.seed}", speed="max", out=f"{folder}/steady") as rig:
            rig.run(SAMPLES)
            rig.new_run(f"{folder}/tour")
            tour(rig, SAMPLES)
        steady, toured = load_run(f"{folder}/steady"), load_run(f"{folder}/tour")
    for scheme in arguments.schemes or SCHEMES[1:]:
        design = design_detector(toured if scheme == "leak" else steady, scheme)
        design.save(arguments.out / f"{scheme}.json", overwrite=True)
        print(f"{scheme}: smallest leaks {design.smallest_leak_cm3s} cm³/s")
        if scheme == "DR1-B-alpha":  # as the app applies it to its own emulator
            design = design_detector(steady, scheme, sensors=["h1", "h2", "h3"], window=12)
            design.save(arguments.out / "three-sensors" / f"{scheme}.json", overwrite=True)


if __name__ == "__main__":
    main()
