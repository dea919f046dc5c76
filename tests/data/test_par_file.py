import pytest
from hypothesis import given
from hypothesis import strategies as st

from polhode import InputError, Pulsar


@pytest.fixture(scope="module")
def from_text(tmp_path_factory):
    path = tmp_path_factory.mktemp("par") / "a.par"

    def call(text):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return Pulsar.from_par(path)

    return call


@pytest.mark.parametrize(
    "text",
    [
        "F0 2.5 1 1e-9\nF1 -6.25e-13",
        "# F0 1\nC F1 1\n f0\t2.5\r\nF1 -6.25D-13 # fitted\nEPHVER 5\nUNITS TDB",
        "P0 0.4\nP1 1e-13",
        "P 0.4\nPDOT 100",
        "F0 2.499999961237006\nF1 -6.249999806185e-13\nUNITS TCB",
        "F0 2.499999961237006\nF1 -6.249999806185e-13\nEPHVER 5",
    ],
)
def test_spin(from_text, text):
    pulsar = from_text("PSRJ J1\n" + text)
    assert pulsar.name == "J1"
    assert pulsar.spin_period == pytest.approx(0.4, rel=1e-14)
    assert pulsar.spin_period_derivative == pytest.approx(1e-13, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("F0 x\nF1 0", "line 1: F0 is 'x'"),
        ("F0 1\nF1 0\nF0 2", "line 3: F0 has a second"),
        ("F0 -1\nF1 0", "spin period of -1"),
        ("F0 1", "neither F1"),
        ("mjd,period", "neither F0"),
    ],
)
def test_refusals(from_text, text, message):
    with pytest.raises(InputError, match=rf"a\.par.*{message}"):
        from_text(text)


@given(st.binary(), st.floats(), st.floats())
def test_any_bytes_give_a_pulsar_or_an_error(from_text, junk, frequency, rate):
    try:
        pulsar = from_text(f"F0 {frequency}\nF1 {rate}\n".encode() + junk)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert pulsar.spin_period == pytest.approx(1 / frequency)
