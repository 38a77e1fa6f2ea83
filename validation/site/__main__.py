"""Build the manual as a site that needs no network. Any warning fails the build."""

import argparse
import shutil
import sys
from pathlib import Path

from sphinx.cmd.build import build_main

from validation.site.sources import gather


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m validation.site", description=__doc__)
    parser.add_argument("build", nargs="?", type=Path, default=Path("build"), help="the site goes into manual/ there")
    build = parser.parse_args().build
    source, site = build / "manual-source", build / "manual"
    gather(source)
    shutil.rmtree(site, ignore_errors=True)
    folders = ["-c", Path(__file__).parent, "-d", source / ".doctrees", source, site]
    failed = build_main(["-q", "-W", "--keep-going", *map(str, folders)])
    if not failed:
        print(f"The manual is in {site / 'index.html'}")
    return failed


if __name__ == "__main__":
    sys.exit(main())
