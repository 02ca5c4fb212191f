"""Runs the tests but for the long ones, which `-m long` runs. Any arguments go to pytest."""

import os
import sys

from environment import PARALLEL_TESTS, QUICK_TESTS, ROOT, hand_over, prepare

if __name__ == "__main__":
    prepare("test")
    os.chdir(ROOT)
    hand_over(*PARALLEL_TESTS, *QUICK_TESTS, *sys.argv[1:])
