"""Checkpoints of every format version open, and their work is not done again."""

import shutil

import numpy as np
import pytest

import qpalgebra as qp
from qpalgebra.errors import CheckpointError
from tests.release.checkpoint_runs import FOLDER, arrays, mix_run, project_runs, second_runs

RUNS = project_runs()
FILES = sorted(path.stem for path in FOLDER.glob("*finished.npz"))


@pytest.mark.parametrize("file", FILES)
def test_project_resumes_to_the_result_of_the_release(file, tmp_path):
    name, _, stage = file.rpartition("_")
    path, reports = shutil.copy(FOLDER / f"{file}.npz", tmp_path), []
    result = qp.project(**RUNS[name], checkpoint=path, progress=lambda *r: reports.append(r))
    with np.load(FOLDER / "results.npz") as expected:
        for place, array in enumerate(arrays(result)):
            np.testing.assert_allclose(array, expected[f"{name}_{place}"], rtol=0, atol=1e-11)
        done, total = reports[0]
        assert done / total == (1 if stage == "finished" else expected[f"{name}_share"])
    again = qp.project(**RUNS[name], checkpoint=path)
    np.testing.assert_array_equal(arrays(again)[1], arrays(result)[1])


@pytest.mark.parametrize("stage", ["finished", "unfinished"])
def test_the_saved_sums_are_used(stage, tmp_path):
    with (
        np.load(FOLDER / f"vacua_{stage}.npz") as saved,
        np.load(FOLDER / "results.npz") as results,
    ):
        np.savez(tmp_path / "run.npz", **{**saved, "total_0": saved["total_0"] + 100})
        expected = results["vacua_0"] + 100
    result = qp.project(**RUNS["vacua"], checkpoint=tmp_path / "run.npz")
    np.testing.assert_allclose(result[0].norm, expected, rtol=1e-13)


def test_other_inputs_are_still_refused(tmp_path):
    path = shutil.copy(FOLDER / "vacua_unfinished.npz", tmp_path)
    with pytest.raises(CheckpointError, match="ket differs"):
        qp.project(**RUNS["vacua"] | {"ket": RUNS["symmetric"]["ket"]}, checkpoint=path)


def test_mix_resumes_from_a_folder_that_lacks_its_last_pair(tmp_path):
    spectrum = qp.mixing.mix(
        **mix_run(), checkpoint=shutil.copytree(FOLDER / "mix", tmp_path / "m")
    )
    with np.load(FOLDER / "results.npz") as expected:
        np.testing.assert_allclose([x.energy for x in spectrum], expected["mix"], rtol=1e-10)


@pytest.mark.parametrize("stage", ["finished", "unfinished"])
@pytest.mark.parametrize("name", second_runs())
def test_format_2_resumes(name, stage, tmp_path):
    folder, reports = FOLDER.with_name("checkpoints_2"), []
    path = shutil.copy(folder / f"{name}_{stage}.npz", tmp_path)
    result = second_runs()[name](checkpoint=path, progress=lambda *r: reports.append(r))
    with np.load(folder / "results.npz") as expected:
        np.testing.assert_allclose(arrays(result)[1], expected[name], rtol=0, atol=1e-11)
        done, total = reports[0]
        assert done / total == (1 if stage == "finished" else expected[f"{name}_share"])
