import numpy as np
import pytest

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.scanner.gradient_coil import read_gradient_coil

FILE = """\
# Legendre coefficients of a made-up coil (r0 = 0.3 m), für Tests
 test coil, Gx,y,z = 45/45 mT/m
 win_low = 0, win_high = 0, win_algo = 0, win_dummy = 2;
 0.250 m = R0, lnorm = 4? A(1,0) = B(1,1) = A(1,1) = 0;
 0 = CoSyMode,

NO.  TYPE      SPECTRUM   AXIS
  1  A( 3, 0)  -0.0800    z
101  A( 3, 1)  -0.0600    x
102  A( 3, 3)   0.0100    x
201  B( 3, 1)  -0.0500    y
202  B( 2, 2)   0.0200    y
"""


def read(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "coil é.grad"
    path.write_bytes(text.encode(encoding))
    return read_gradient_coil(path)


def test_displacements_equal_the_solid_harmonics_written_out(tmp_path):
    points = np.vstack([np.zeros(3), (0, 0, 100), np.random.default_rng(0).uniform(-200, 200, (50, 3))])
    x, y, z = points.T / 250
    tesseral = np.sqrt(7 / 24) * 1.5 * (4 * z * z - x * x - y * y)
    expected = [
        -0.06 * x * tesseral + 0.01 * np.sqrt(7 / 1440) * 15 * (x**3 - 3 * x * y * y),
        -0.05 * y * tesseral + 0.02 * np.sqrt(5 / 48) * 6 * x * y,
        -0.08 * z * (z * z - 1.5 * (x * x + y * y)),
    ]
    np.testing.assert_allclose(read(tmp_path, FILE).displacement(points), 250 * np.transpose(expected), atol=1e-9)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (FILE.replace("\n", "\r\n"), "cp1252"),
        (FILE, "utf-16"),
        (FILE.replace("  ", "\t").upper(), "utf-8-sig"),
        (FILE.replace("-0.0800", "-8E-2").replace(" 0.0100", "+.01").replace("( ", "("), "utf-8"),
        (FILE.replace("0.", "0,").replace("-", "\N{MINUS SIGN}"), "utf-8"),
        (FILE.replace("0.250 m", "250 mm"), "utf-8"),
    ],
)
def test_ordinary_spellings_read_alike(tmp_path, text, encoding):
    coil, plain = read(tmp_path, text, encoding), read(tmp_path, FILE)
    assert (coil.radius_mm, coil.coefficients) == (250, plain.coefficients)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no gradient coefficients"),
        (FILE.replace("0.250 m = R0", ""), "reference radius"),
        (FILE.replace("0.250 m", "250 m"), "reference radius"),
        (FILE.replace("0.250 m", "-0.250 m"), "reference radius"),
        (FILE.replace("lnorm = 4", "lnorm = 1"), "lnorm"),
        (FILE.replace("-0.0600", "nan"), "line 9"),
        (FILE.replace("-0.0600", "1e999"), "line 9"),
        (FILE.replace("0.0100    x", "0.0100    w"), "line 10"),
        (FILE.replace("A( 3, 3)", "A( 3, 4)"), "line 10"),
        (FILE.replace("A( 3, 3)", "A 3, 3)"), "line 10"),
        (FILE.replace("A( 3, 3)", "A( 3, 1)"), "repeats"),
        (FILE + "1 A( 1, 0) 1.0 z", "linearity"),
        (FILE[:-8], "line 12"),
    ],
)
def test_a_malformed_file_is_refused_with_its_fault(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_a_file_that_lacks_a_coil_is_flagged(tmp_path):
    assert not read(tmp_path, FILE).source.notes
    assert "no terms for y" in read(tmp_path, FILE[: FILE.index("201")]).source.notes[0]
