import os

import pytest

from polhode import InputError
from polhode.survey._discovery import find_targets


def pairs(root, *names, texts=None):
    for name, text in (dict.fromkeys(names, "") | (texts or {})).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return {
        target.source: target.problem or target.par.relative_to(root).as_posix()
        for target in find_targets(root)[0]
    }


@pytest.mark.parametrize(
    "expected",
    [
        {"a.tim": "a.par", "b.TIM": "b.PAR", "c.csv": "c.par", "d.txt": "d.par"},
        {"one/best.tim": "one/best.par", "two/best.tim": "two/best.par"},
        {"one/toas.tim": "one/model.par", "two/x.csv": "two/y.par"},
        {"J0000+01/a.tim": "J0000+01/a.par", "J0000+01/nudot.csv": "J0000+01/a.par"},
        {"tim/B1855+09_9yr.tim": "par/B1855+09_9yr.gls.par", "tim/x.tim": "par/x.par"},
        {"J0000+01.tim": "J0000+01.par", "J0000+0123.tim": "J0000+0123.par"},
        {"J0000+01_a.tim": "J0000+01_a.par", "J0000+01_b.tim": "J0000+01_b.par"},
        {"psr_1.tim": "psr_1.par", "psr_2.tim": "psr_2.par"},
    ],
)
def test_ordinary_layouts_are_paired(tmp_path, expected):
    assert pairs(tmp_path, *expected, *expected.values()) == expected


@pytest.mark.parametrize(
    ("names", "source", "words"),
    [
        (["a.par", "a.tim", "b.tim"], "b.tim", "found no par file"),
        (["J0000+01.par", "J1111+02.tim"], "J1111+02.tim", "found no par file"),
        (["one/best.par", "one/best.tim", "two/best.tim"], "two/best.tim", "found no par file"),
        (["one/a.par", "one/b.par", "one/c.tim"], "one/c.tim", "could each be"),
        (["a.par", "a.tim", "b.par"], "b.par", "found no tim file"),
    ],
)
def test_no_pair_is_guessed(tmp_path, names, source, words):
    assert words in pairs(tmp_path, *names)[source]


def test_parts_notes_and_results_are_no_pulsars(tmp_path):
    others = ["tims/1.tim", "README.txt", "._a.tim", "out/posterior.nc", "out/best.par"]
    (tmp_path / "loop").symlink_to(tmp_path)
    os.mkfifo(tmp_path / "pipe.tim")
    found = pairs(tmp_path, "a.par", *others, texts={"a.tim": "INCLUDE tims/1.tim"})
    assert found == {"a.tim": "a.par"}
    assert "README.txt" in find_targets(tmp_path)[1][0]


def test_tim_files_that_include_each_other_keep_their_rows(tmp_path):
    assert set(pairs(tmp_path, texts={"a.tim": "INCLUDE a.tim"})) == {"a.tim"}
    texts = {"a.tim": "INCLUDE b.tim", "b.tim": "INCLUDE a.tim"}
    assert set(pairs(tmp_path, texts=texts)) == set(texts)


def test_a_folder_with_nothing_to_fit_is_refused(tmp_path):
    with pytest.raises(InputError, match="found no par file, tim file or table"):
        find_targets(tmp_path)
    with pytest.raises(InputError, match="no such folder"):
        find_targets(tmp_path / "absent")
