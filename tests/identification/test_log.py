"""Logs survive a round trip and a spreadsheet, and bad ones are refused by place."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from svdro_warp.identification.log import read_log, write_log
from svdro_warp.identification.spreadsheet import LogError
from svdro_warp.scene import SceneError, load_scene

SMALL = """time,tray.x,tray.y,cup.x,cup.y,cup.yaw,tray.force_x,tray.force_y
10.0,0,0,0.1,0,0,1.5,0
10.02,,,,,,-1.5,
10.05,0.001,0,0.101,0,0.2,,2
10.11,0.002,0,,,,,
"""


@pytest.fixture(scope="module")
def scene():
    return load_scene("tray_cup")


def read(scene, tmp_path, content):
    path = tmp_path / "log.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_log(path, scene)


def test_round_trip(scene, tmp_path):
    rng = np.random.default_rng(0)
    measurements = rng.normal(size=(4, 2, 13))
    measurements[..., 3:7] /= np.linalg.norm(measurements[..., 3:7], axis=2, keepdims=True)
    measurements[:, 1, 7:] = measurements[2, 1] = np.nan
    times, control_times, controls = 0.05 * np.arange(4), 0.005 * np.arange(31), rng.normal(size=(31, 2))
    write_log(tmp_path / "log.csv", scene, times, measurements, control_times, controls)
    log = read_log(tmp_path / "log.csv", scene)
    written = (times, measurements, control_times, controls)
    for got, expected in zip(
        (log.times, log.measurements, log.control_times, log.controls), written, strict=True
    ):
        np.testing.assert_allclose(got, expected, atol=1e-7)


def test_a_planar_log_with_empty_cells(scene, tmp_path):
    log = read(scene, tmp_path, SMALL)
    np.testing.assert_allclose(log.times, [0, 0.05, 0.11])
    np.testing.assert_array_equal(log.controls, [[1.5, 0], [-1.5, 0], [-1.5, 2], [-1.5, 2]])
    np.testing.assert_allclose(log.measurements[1, 1, :7], [0.101, 0, np.nan, 0, 0, np.sin(0.1), np.cos(0.1)])
    assert np.isnan(log.measurements[2, 1]).all()


def with_decimal_commas(text):
    header, rows = text.replace(",", ";").split("\n", 1)
    return header + "\n" + rows.replace(".", ",")


FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "decimal commas": with_decimal_commas,
    "CRLF and empty rows": lambda text: text.replace("\n", "\r\n,,,\r\n\r\n"),
    "upper case and spaces": lambda text: text.upper().replace(",", " , "),
    "reversed columns": lambda text: "\n".join(",".join(row.split(",")[::-1]) for row in text.splitlines()),
    "a title in a code page": lambda text: ("Essai numéro 3\nsep=,\n" + text).encode("cp1252"),
    "units": lambda text: text.replace("time", "Time (s)").replace("cup.x", "cup.x [m]"),
    "notes": lambda text: text.replace("\n", ',"a, b"\n'),
    "words for missing": lambda text: text.replace(",,,,,,", ",NaN,#N/A,,,,"),
}


@pytest.mark.parametrize("form", FORMS)
def test_spreadsheet_forms_read_the_same(scene, tmp_path, form):
    plain, other = read(scene, tmp_path, SMALL), read(scene, tmp_path, FORMS[form](SMALL))
    for field in ("times", "measurements", "control_times", "controls"):
        np.testing.assert_array_equal(getattr(plain, field), getattr(other, field))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.101", "abc", r"log.csv:4: column cup.x: 'abc' is not a number"),
        ("0.101", "1e999", r":4: column cup.x: '1e999' is not a number"),
        ("0.101", '"1,234"', r":4: column cup.x: .* one decimal mark"),
        ("0.101", "0,101", r":4: has 9 cells, but the header has 8"),
        ("0.101", '"0.101', r"stray quotation mark"),
        ("10.05", "#DIV/0!", r":4: column time: '#DIV/0!' is not a number"),
        ("10.05", "9", r":4: column time: goes back"),
        ("10.05", "", r":4: column time: is empty"),
        ("10.11", "9000", r"column time: .*Give times in seconds"),
        ("10.11,", "10.05,0.3\n10.11,", r":5: column tray.x: has two values at one time"),
        ("10.11,0.002,0", "10.11,,", r"Record at least 3"),
        ("time", "t", r"no header with a column 'time'"),
        ("cup.x", "cupx", r":1: column cup.x: is missing. Should 'cupx' be renamed"),
        ("cup.x", "cup.x (mm)", r":1: column cup.x: is in mm. Convert it to m"),
        ("cup.y,", "CUP.X,", r":1: column cup.x: appears twice"),
        ("cup.yaw", "cup.qw", r":1: column cup.qx: is missing"),
        ("0.2", "45", r":4: column cup.yaw: .* radians"),
        ("time", "PK\x03\x04", r"Save it as CSV"),
        (SMALL.split("\n", 1)[1], "", r"at 0 times"),
    ],
)
def test_bad_logs_name_the_place_and_the_cure(scene, tmp_path, old, new, message):
    with pytest.raises(LogError, match=message) as caught:
        read(scene, tmp_path, SMALL.replace(old, new, 1))
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


EDITS = st.tuples(st.integers(0, len(SMALL)), st.integers(0, 9), st.text('019e.,;-"#\n\r\t \0é', max_size=4))


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.lists(EDITS, max_size=3))
def test_a_damaged_log_is_read_or_refused(scene, tmp_path_factory, edits):
    text = SMALL
    for start, length, insert in edits:
        text = text[:start] + insert + text[start + length :]
    try:
        log = read(scene, tmp_path_factory.getbasetemp(), text)
    except LogError:
        return
    assert (np.diff(log.times) >= 0).all() and np.isfinite(log.controls).all()


def test_a_missing_file_is_bad_input(scene, tmp_path):
    with pytest.raises(SceneError, match=r"absent\.csv: cannot be read"):
        read_log(tmp_path / "absent.csv", scene)
