import os

import pytest

from polhode import InputError
from polhode.survey.discovery import find_targets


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
        {"J0000+01/tim/a.tim": "J0000+01/par/a.par", "J1111+02/a.tim": "J1111+02/par/a.par"},
        {"J1830-1059/toas.tim": "J1830-1059/B1828-11.par"},
        {"J0737-3039/toas.tim": "J0737-3039/J0737-3039A.par"},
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
        (["x/J1748-2446A.csv", "x/J1748-2446C.par"], "x/J1748-2446A.csv", "found no par file"),
        (["one/par/a.par", "one/tim/a.csv", "two/tim/a.csv"], "two/tim/a.csv", "found no par file"),
        (["J0030+00/a.csv", "J0031+00/par/a.par"], "J0030+00/a.csv", "found no par file"),
        (["J0020+00/a.csv", "J0020+00/J0021+00.par"], "J0020+00/a.csv", "found no par file"),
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


def test_the_name_inside_a_par_file_counts_too(tmp_path):
    texts = {"J0737-3039/a.par": "PSR J0737-3039A", "J0006+00.par": "PSR J0707+07"}
    texts |= {"B1828-11.par": "PSRJ J1830-1059", "J1358-2533.par": "PSRJ 1358-2521"}
    tables = ("J0737-3039/J0737-3039A.csv", "J0737-3039/J0737-3039B.csv")
    found = pairs(tmp_path, *tables, "J0006+00.csv", "B1828-11.csv", "J1358-2533.csv", texts=texts)
    assert found[tables[0]] == "J0737-3039/a.par"
    assert "found no par file" in found[tables[1]]
    assert find_targets(tmp_path)[1] == [
        "J0006+00.csv is named after J0006+00, but its par file is that of J0707+07"
    ]


def test_a_result_beside_a_pulsar_hides_only_its_own_files(tmp_path):
    expected = {"a/a.tim": "a/a.par", "b/best.tim": "b/best.par", "c/c.csv": "c/c.par"}
    stored = ["a/posterior.nc", "a/best.par", "b/posterior.nc", "b/evidence.csv"]
    stored += ["c/.polhode-calibration", "c/trials.csv"]
    assert pairs(tmp_path, *expected, *expected.values(), *stored) == expected


def test_nested_includes_are_parts_and_a_looping_link_is_one_row(tmp_path):
    (tmp_path / "self.tim").symlink_to("self.tim")
    texts = {"a.tim": "INCLUDE tims/1.tim", "tims/1.tim": "INCLUDE tims/2.tim"}
    assert set(pairs(tmp_path, "a.par", "tims/2.tim", texts=texts)) == {"a.tim", "self.tim"}


def test_tim_files_that_include_each_other_keep_their_rows(tmp_path):
    assert set(pairs(tmp_path, texts={"a.tim": "INCLUDE a.tim"})) == {"a.tim"}
    texts = {"a.tim": "INCLUDE b.tim", "b.tim": "INCLUDE a.tim"}
    assert set(pairs(tmp_path, texts=texts)) == set(texts)


def test_a_folder_with_nothing_to_fit_is_refused(tmp_path):
    with pytest.raises(InputError, match="found no par file, tim file or table"):
        find_targets(tmp_path)
    with pytest.raises(InputError, match="no such folder"):
        find_targets(tmp_path / "absent")
