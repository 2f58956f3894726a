import numpy as np
import pytest

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.trace import open_trace, read_trace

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


@pytest.mark.parametrize(
    "row",
    [
        lambda time, height: f"{time * 1000:.0f} ms,{height / 10:.4f} cm",
        lambda time, height: (
            f"{time:.1f}s,{height:.3f} mm" if height < 6 else f"{time * 1000:.0f}ms,{height / 10:.4f}cm"
        ),
        lambda time, height: f"{time:.1f},({6 - height:.3f})" if height < 6 else f"{time:.1f},{height - 6:.3f}",
        lambda time, height: f"{time:.1f};{20 - height:.3f}-".replace(".", ","),
    ],
)
def test_units_and_accountants_negatives_in_cells_are_read(tmp_path, row):
    (path := tmp_path / "t.csv").write_text("\n".join([*map(row, TIMES, BREATH), "Total,99"]), encoding="utf-8")
    times, values = read_trace(path)
    np.testing.assert_allclose(times, TIMES)
    np.testing.assert_allclose(values, BREATH, atol=0.01)


@pytest.mark.parametrize("line", [1, 150, 300])
@pytest.mark.parametrize("cell", ["3 kg", "3 ms", "about 3"])
def test_a_cell_that_cannot_be_read_is_named_on_any_line(tmp_path, line, cell):
    rows = [f"{time:.1f},{height:.3f}" for time, height in zip(TIMES, BREATH, strict=True)]
    rows[line - 1] = f"{TIMES[line - 1]:.1f},{cell}"
    (path := tmp_path / "t.csv").write_text("\n".join(["time_s,position_mm", *rows]), encoding="utf-8")
    with pytest.raises(InputError, match=f"line {line + 1} has '{cell}'"):
        read_trace(path)


VXP = "[Header]\nCRC=1\nVersion=1.6\nData_layout=amplitude,phase,timestamp,validflag,ttlin,mark,ttlout\n"


@pytest.mark.parametrize(
    ("header", "row", "per_mm"),
    [
        (VXP + "Scale_factor=10.0\n[Data]", "{},{},{},{},1,,0", -0.1),
        (VXP + "Scale_factor=1.0\n[Data]", "{},{},{},{},1,Z,0", 1),
        ("CRC = 1\nVERSION = 1.4\n0.5,1\n#TRUE#\n1,2", "{},{},{},{},0,1,0", -0.1),
        ("CRC = 1\nVERSION = 1.7\n0.5,1\n#TRUE#\n1,2", "{},0.1,0.2,{},{},{},0,1,0", -0.1),
    ],
)
@pytest.mark.parametrize("heights", [BREATH, 12 - np.roll(BREATH, 20)], ids=["free", "dwelling at inhale"])
def test_an_rpm_file_has_its_own_scale_clock_and_direction(tmp_path, header, row, per_mm, heights):
    flags = np.where(np.arange(300) == 77, -1, np.where(TIMES < 8, -2, 0))
    columns = (per_mm * (heights + 10)).round(4), ((TIMES + 2) % 4 * np.pi / 2).round(4), np.arange(300) * 100 + 8000
    (path := tmp_path / "t.vxp").write_text("\r".join([header, *map(row.format, *columns, flags)]), encoding="ascii")
    times, values = read_trace(path)
    np.testing.assert_allclose(times, np.delete(TIMES, 77))
    np.testing.assert_allclose(values, np.delete(heights - np.percentile(heights, 5), 77), atol=0.05)


def belt(rate):
    times = np.arange(12 * rate) / rate
    return times, (1000 + 2000 * np.sin(np.pi * times / 4) ** 4).round().astype(int)


def assert_is_belt(path, rate):
    trace, (times, values) = open_trace(path), belt(rate)
    np.testing.assert_allclose(trace.times_s, times, atol=1e-9)
    np.testing.assert_allclose(trace.heights, values - 1000, atol=1)
    assert not trace.in_millimetres


@pytest.mark.parametrize(
    ("start", "rate", "others"),
    [
        ("1 2 20 2", 50, ""),
        ("1 2 20 2 5002 LOGVERSION_RESP   1 6002 7 7 7 5002 uiHwRevisionPeru: 5003 6002", 400, ""),
        ("1 2 20 2 5002 LOGVERSION_RESP   3 6002", 400, " 33554432 50331648 67108864 67108864"),
    ],
)
def test_a_siemens_stream_loses_its_triggers_and_messages_and_finds_its_rate(tmp_path, start, rate, others):
    words = [f"{value}{others}" for value in belt(rate)[1]]
    words[100:100] = ["5000", "5002 cushionGain 12 6002", "6000"]
    text = f"{start} {' '.join(words)} 5003\nRESP Freq Per: 15 4000\n"
    text += "LogStartMDHTime:  86395000\nLogStopMDHTime: 7010\n6003"
    (path := tmp_path / "scan.resp").write_text(text, encoding="ascii")
    assert_is_belt(path, rate)
    path.write_text(text.replace("7010", "13010"), encoding="ascii")
    with pytest.raises(InputError, match="any known rate"):
        read_trace(path)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("SampleTime = 8\n\nACQ_TIME_TICS  CHANNEL  VALUE  SIGNAL\n", "  {}  RESP  {} "),
        ("Time_tics RESP Signal", "{} {} 0"),
    ],
)
def test_a_siemens_log_counts_ticks_of_two_and_a_half_milliseconds(tmp_path, header, row):
    rows = list(map(row.format, (34_559_000 + 8 * np.arange(600)) % 34_560_000, belt(50)[1]))
    rows.insert(9, "  34559067  RESP  2048  RESP_TRIGGER")
    (path := tmp_path / "scan_RESP.log").write_text("\n".join([header, *rows]), encoding="ascii")
    assert_is_belt(path, 50)
    path.write_text("\n".join([header, *rows]).replace("RESP", "PULS"), encoding="ascii")
    with pytest.raises(InputError, match="no respiratory channel"):
        read_trace(path)


def philips_log(path, values, names="v1raw v2raw  v1 v2  ppu resp  gx gy gz mark", end=""):
    rows = [f"3 -4  1 2  90 {value}  0 0 0 {'0010' if at == 248 else '020a'}{end}" for at, value in enumerate(values)]
    rows.insert(40, "# a remark")
    text = ["## Site, Release r5 (SWID 1)", "## Dockable table = FALSE", f"# {names}", *rows, "3 -4  1"]
    path.write_text("\n".join(text), encoding="ascii")
    return path


def test_a_philips_log_is_read_by_the_names_of_its_columns(tmp_path):
    path = philips_log(tmp_path / "scan.log", belt(496)[1])
    assert_is_belt(path, 496)
    assert "start is at 0.50 s" in open_trace(path).warnings[0]
    assert_is_belt(philips_log(path, belt(496)[1], "v1raw v2raw v1 v2 ppu resp vsc gx gy gz mark", " 0000"), 496)
    for values, cause in (([0] * 99, "no breathing"), ([1, 2, "", 3], "line 6 ")):
        with pytest.raises(InputError, match=cause):
            open_trace(philips_log(path, values))


def test_a_known_device_keeps_its_sign_for_a_patient_who_lingers_at_inhale(tmp_path):
    values = 4000 - belt(50)[1]
    rows = (f"{8 * at} RESP {value}" for at, value in enumerate(values))
    (tmp_path / "ticks").write_text("\n".join(["ACQ_TIME_TICS CHANNEL VALUE", *rows]), encoding="ascii")
    stream = f"1 2 20 2 {' '.join(map(str, values))} 5003\nLogStartMDHTime: 0\nLogStopMDHTime: 12000"
    (tmp_path / "stream").write_text(stream, encoding="ascii")
    for path in (tmp_path / "ticks", tmp_path / "stream", philips_log(tmp_path / "philips", values)):
        trace = open_trace(path)
        assert (np.ptp(trace.heights - values), trace.is_turned) == (pytest.approx(0), False)


def test_a_table_is_turned_with_a_warning_unless_its_heading_or_another_trace_tells_its_sign(tmp_path):
    def read(heading, values, like=None):
        trace = open_trace(save(tmp_path, f"time_s,{heading}", TIMES, values), like)
        return round(np.corrcoef(trace.heights, values)[0, 1]), len(trace.warnings)

    assert read("position_mm", -BREATH) == (-1, 1)
    assert read("position (mm) inhale up", -BREATH) == (1, 0)
    assert read("inhale_down_mm", BREATH) == (-1, 0)
    assert read("position_mm", -BREATH, open_trace(save(tmp_path, "time_s,position_mm", TIMES, BREATH))) == (1, 0)
