"""Opens the app, or runs the demo where there is no display. Any arguments go to `tankrig`."""

import subprocess
import sys

from environment import PYTHON, hand_over, prepare


def main() -> None:
    prepare()
    arguments = sys.argv[1:]
    if not arguments:
        if subprocess.run([PYTHON, "-P", "-m", "gui.display"]).returncode == 0:
            hand_over("-m", "gui")
        print("Running the demo instead.\n", file=sys.stderr)
    hand_over("-m", "rig", *(arguments or ["demo"]))


if __name__ == "__main__":
    main()
