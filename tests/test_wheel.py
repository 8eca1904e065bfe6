import subprocess
import sys
import zipfile

from tests.worlds import ROOT


def test_the_wheel_holds_the_whole_package_and_nothing_else(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("netexp_toolkit-*.whl")
    with zipfile.ZipFile(wheel) as archive:
        shipped = {name for name in archive.namelist() if ".dist-info/" not in name}
    files = (
        path for path in (ROOT / "netexp").rglob("*") if path.is_file() and "__pycache__" not in path.parts
    )
    assert shipped == {path.relative_to(ROOT).as_posix() for path in files}
    assert {"netexp/py.typed", "netexp/report/page.html", "netexp/study/demo_data/ties.csv"} <= shipped
