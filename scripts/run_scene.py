"""Runs one trial of a scene: the same as `svdro run`."""

import sys

from svdro_warp.cli import main

if __name__ == "__main__":
    main(["run", *sys.argv[1:]])
