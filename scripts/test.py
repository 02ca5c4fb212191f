"""Runs the tests. Any arguments go to pytest."""

import os
import sys

from environment import ROOT, hand_over, prepare

if __name__ == "__main__":
    prepare("test")
    os.chdir(ROOT)
    hand_over("-m", "pytest", "-q", "--numprocesses=auto", "--maxprocesses=4", "--dist=worksteal", *sys.argv[1:])
