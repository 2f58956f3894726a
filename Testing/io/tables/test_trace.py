import numpy as np
import pytest

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.tables.trace import read_trace

TIMES = np.arange(300) / 10
BREATH = 12 * np.sin(np.pi * TIMES / 4) ** 4


def save(tmp_path, header, *columns, separator=",", point="."):
    rows = [separator.join(f"{value:.4f}".replace(".", point) for value in row) for row in zip(*columns, strict=True)]
    path = tmp_path / "trace.csv"
    path.write_text("\n".join([header, *rows]), encoding="utf-8")
    return path


@pytest.mark.parametrize(
    ("header", "columns", "spelling"),
    [
        ("", (TIMES, BREATH), {}),
        ("", (TIMES + 7, 40 - BREATH), {"separator": " ", "point": ","}),
        ("Session 3, 2024\nZeit;Weg", (TIMES * 1000, BREATH), {"separator": ";", "point": ","}),
        ("Amplitude (cm),Phase,Time [ms]", (BREATH / 10, TIMES % 4 * 90, TIMES * 1000), {}),
        ("time,position\nmin,cm", (TIMES / 60, BREATH / 10), {}),
        ("frame,t,x,y,z", (np.arange(300), TIMES, 0.6 * BREATH - 400, 0 * BREATH, -0.8 * BREATH), {}),
    ],
)
def test_any_layout_gives_seconds_and_millimetres_with_inhale_up(tmp_path, header, columns, spelling):
    times, values = read_trace(save(tmp_path, header, *columns, **spelling))
    np.testing.assert_allclose(times, TIMES, atol=0.005)
    np.testing.assert_allclose(values, BREATH, atol=0.01)


def test_a_few_bad_rows_are_left_out_and_logged(tmp_path, caplog):
    times, values = TIMES.copy(), BREATH + 100
    times[[10, 50]], values[[70, 90]] = (0.002, 999), (np.nan, 0)
    read_times, read_values = read_trace(save(tmp_path, "time_s,y", times, values))
    np.testing.assert_allclose(read_times, np.delete(TIMES, [10, 50, 70, 90]))
    np.testing.assert_allclose(read_values, np.delete(BREATH, [10, 50, 70, 90]), atol=0.01)
    assert "4 of 300 rows" in caplog.text


@pytest.mark.parametrize(
    ("header", "columns", "cause"),
    [
        ("y", (BREATH,), "a time and a position"),
        ("", (TIMES * 60, TIMES, BREATH), "several columns could be the time"),
        ("frame,y", (np.arange(300), BREATH), "no column holds a time"),
        ("time,y", (TIMES * 1e6, BREATH), "unit of time is unclear"),
        ("time,y", (TIMES % 15, BREATH), "out of order"),
        ("time,y", (TIMES, 0 * BREATH), "never changes"),
    ],
)
def test_a_trace_that_would_need_a_guess_is_refused(tmp_path, header, columns, cause):
    with pytest.raises(InputError, match=cause):
        read_trace(save(tmp_path, header, *columns))


@pytest.mark.parametrize(("number", "duration_s"), [(1, 221.95), (2, 319.983), (3, 117.117)])
def test_real_recordings_lose_their_bad_times_and_closing_zeros(shared_data, number, duration_s):
    times, values = read_trace(shared_data / "breathing" / f"trace-{number}.csv")
    assert times[-1] == pytest.approx(duration_s)
    assert 0.05 < np.diff(times).min() < np.diff(times).max() < 0.35
    assert 15 < np.ptp(values) < 30
    assert np.median(values) < values.max() / 2.5
