import shutil

import numpy as np
import pytest

import polhode
from polhode.survey.discovery import find_targets
from polhode.survey.task_inputs import InputReader

PAR = "PSRJ SYNTHETIC\nRAJ 18:30:47\nDECJ -10:59:29\nF0 0.01 1\nF1 -1e-20 1\nPEPOCH 55500\nDM 10\n"
ROWS = [f"x 1400 {55000 + 20 * i}.5 100 jbdfb -pn {17280 * i}" for i in range(30)]


@pytest.fixture
def archive(tmp_path):
    folder = tmp_path / "archive"
    (folder / "parts").mkdir(parents=True)
    (folder / "a.par").write_text(PAR + "POSEPOCH 55500\nTRACK -2\n")
    (folder / "a.tim").write_text("FORMAT 1\nSKIP\nrubbish\nNOSKIP\nINCLUDE parts/b.tim\n")
    (folder / "parts/b.tim").write_text("\n".join(ROWS))
    (folder / "jb2gps.clk").write_text("# a b\n50000 0\n60000 1e-3\n")
    return folder


def packed(folder):
    reader = InputReader(folder, None, bytes)
    inputs, support, digest = reader.pack(*find_targets(folder)[0])
    return inputs, reader.shared(support), digest


def test_task_inputs_read_as_the_files_do_without_them(archive):
    direct = polhode.read(archive / "a.tim", par=archive / "a.par")
    inputs, support, _ = packed(archive)
    shutil.rmtree(archive)
    series = inputs.read(support, "nudot", "Hz/s")  # the options for tables do not apply
    np.testing.assert_array_equal(series.value, direct.value)
    assert (series.source, series.digest) == ("a.tim", direct.digest)
    assert not np.array_equal(inputs.read({}, None, None).value, direct.value)


def test_an_error_names_the_users_file_and_line(archive):
    (archive / "parts/b.tim").write_text("\n".join([*ROWS[:4], "x 1400 soon 100 jbdfb"]))
    inputs, support, _ = packed(archive)
    with pytest.raises(polhode.InputError, match=r"^parts/b.tim, line 5: 'soon'"):
        inputs.read(support, None, None)


@pytest.mark.parametrize("name", ["a.par", "a.tim", "parts/b.tim", "jb2gps.clk"])
def test_the_hash_follows_the_content_of_every_file_and_not_its_place(archive, name):
    before = packed(archive)[2]
    archive = archive.rename(archive.with_name("moved"))
    assert packed(archive)[2] == before
    with (archive / name).open("a") as file:
        file.write("\n# changed\n")
    assert packed(archive)[2] != before
