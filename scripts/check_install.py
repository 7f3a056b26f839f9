"""Install as a stranger would, outside the checkout, and run the demo.

python -m scripts.check_install wheel    the wheel, built from the source distribution
python -m scripts.check_install git      pip install git+file://…, of the last commit
"""

import json
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SHIPPED = ["calibration/*.csv", "sample_routes/*.toml", "devices/profiles/*.toml", "locale/zh/*.po"]


def run(*command, **options):
    return subprocess.run(
        command, check=True, stdout=subprocess.PIPE, encoding="utf-8", **options
    ).stdout


def main(kind):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        source = f"git+{ROOT.as_uri()}"
        if kind == "wheel":
            run(sys.executable, "-m", "build", "--outdir", folder, ROOT)
            (source,) = folder.glob("*.whl")
        venv.create(folder / "env", with_pip=True)
        programs = folder / "env" / ("Scripts" if os.name == "nt" else "bin")
        run(programs / "python", "-m", "pip", "install", "--quiet", "--no-compile", source)

        package = next((folder / "env").rglob("site-packages/drivetest"))
        for pattern in SHIPPED:
            own = [*ROOT.glob(pattern), *ROOT.glob(f"drivetest/{pattern}")]
            if not own or {path.name for path in own} != {
                path.name for path in package.glob(pattern)
            }:
                sys.exit(f"the install lacks some of {pattern}")
        demo = json.loads(run(programs / "drivetest", "demo", "--json", cwd=folder))
        if not demo["files"] or not all((folder / file).stat().st_size for file in demo["files"]):
            sys.exit("the demo left no files")
        print(f"{kind}: installed, and its demo wrote {', '.join(demo['files'])}")


if __name__ == "__main__":
    if sys.argv[1:] not in (["wheel"], ["git"]):
        sys.exit(__doc__)
    main(sys.argv[1])
