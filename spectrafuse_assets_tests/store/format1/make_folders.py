"""Makes `folders.tar.xz`: simulated datasets, and output folders that the first release wrote.

git archive --prefix=first/ 7090feb | tar -x -C /tmp
python -m spectrafuse_assets_tests.store.format1.make_folders /tmp/first
"""

import json
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

from spectrafuse_assets_tests.scan_file_writers import make_scans, write_mzml
from spectrafuse_assets_tests.steps.test_noid import write_mgf
from spectrafuse_assets_tests.store.test_adoption import write_nextflow_db
from spectrafuse_assets_tests.support import make_psms, write_psms

ARCHIVE = Path(__file__).with_name("folders.tar.xz")
# Each folder's commands. `<name>.next` has what the first release published after `NEXT`.
FOLDERS = {
    "best": [*(["run", f"in/PXD00000{n}"] for n in (1, 2, 3)), ["run", "in/scans1"]],
    "most": [["run", "in/PXD000001", "in/PXD000002", "--strategytype", "most"]],
    "bin": [["run", "in/PXD000001", "in/PXD000002", "in/scans1", "--strategytype", "bin"]],
    "average": [["run", "in/PXD000001", "in/scans1", "--strategytype", "average"]],
    "adopted": [["run", "in/PXD000002", "--existing-cluster-db", "in/nextflow"]],
    "rolled-back": [["run", "in/PXD000001", "in/PXD000002", "in/PXD000003"], ["rollback", "2"]],
    "as-written": [["run", "in/PXD000007", "--skip-instrument"]],
}
NEXT = ["run", "in/PXD000004", "in/scans2"]
_IN_THE_FIRST_RELEASE = """
import hashlib, json, pathlib, shutil, sys
from spectrafuse_assets.cli.main import main
from spectrafuse_assets.service.importer import import_scans
folders, last = json.loads(sys.argv[1])
for name, commands in folders.items():
    for command in commands:
        main([*command, "--outdir", name], standalone_mode=False)
    shutil.copytree(name, "next", symlinks=True)
    main([*last, "--outdir", "next"], standalone_mode=False)
    for top in ("cluster_db", "msp", "noid_cluster_db", "noid_msp_files"):
        shutil.copytree(f"next/{top}", f"{name}.next/{top}")
    shutil.rmtree("next")
    shutil.rmtree(f"{name}/dagster")
upload, scans = pathlib.Path("in/upload.mzML"), pathlib.Path("best/store/scans")
scans.mkdir()
import_scans(upload, scans / hashlib.sha384(upload.read_bytes()).hexdigest())
"""


def write_inputs(folder):
    folder.mkdir(parents=True)
    ions = {1: [0, 0, 0, 1, 2, 3], 2: [0, 1, 1, 4], 3: [2, 2, 5, 6], 4: [0, 1, 2, 6, 7]}
    for number, each in ions.items():
        write_psms(folder / f"PXD00000{number}", make_psms(each, run=f"run{number}"))
    write_mgf(folder / "scans1", [0, 0, 0, 1])
    write_mgf(folder / "scans2", [0, 1, 3], swap=2)
    write_nextflow_db(folder / "nextflow")
    write_mzml(folder / "upload.mzML", make_scans(5))
    # Later releases read both of these to another peptidoform.
    rows = make_psms([0, 0, 1])
    for row in rows[:2]:
        row.update(peptidoform="PEPTCIDEPEPTIDEK", observed_mz=935.4248, calculated_mz=935.4248)
    rows[2]["peptidoform"] = "LISWYDN(+.98)EFGYSER"
    write_psms(folder / "PXD000007", rows)


def anonymous(member):
    member.uid = member.gid = 0
    member.uname = member.gname = ""
    return member


if __name__ == "__main__":
    work = Path("/tmp/simulated")  # the folders record where their inputs lay
    write_inputs(work / "in")
    command = [sys.executable, "-P", "-c", _IN_THE_FIRST_RELEASE, json.dumps([FOLDERS, NEXT])]
    subprocess.run(command, cwd=work, env=os.environ | {"PYTHONPATH": sys.argv[1]}, check=True)
    with tarfile.open(ARCHIVE, "w:xz", preset=9) as archive:
        for path in sorted(work.iterdir()):
            archive.add(path, path.name, filter=anonymous)
    shutil.rmtree(work)
