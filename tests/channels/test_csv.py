import io

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from iaibc import InputError
from testbed.channels import open_trace
from tests.channels.writers import entries_csv
from tests.helpers import SMALLEST, channels

H = channels(SMALLEST, (2, 2)).round(4)
M = H[0, 0]
ENTRIES = entries_csv(H)


def matrix(form="{0.real}{0.imag:+}i", between=",", end="\n"):
    return end.join(between.join(map(form.format, row)) for row in M.tolist()) + "\n"


def savetxt(**more):
    np.savetxt(text := io.StringIO(), M, **more)
    return text.getvalue()


def european(text):
    return text.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **more):
        (tmp_path / "h.csv").write_bytes(text.encode(encoding))
        return open_trace(tmp_path / "h.csv", SMALLEST, **more)

    return read


MATRICES = {
    "writematrix": matrix(),
    "capitals": matrix("{0.real:E}{0.imag:+E}J"),
    "savetxt": savetxt(),
    "savetxt with commas and a header": savetxt(delimiter=",", header="site A, run 2"),
    "old savetxt": matrix(" ({0.real}+{0.imag}j)", " "),
    "display": "H =\n\n" + matrix("{0.real} + {0.imag}i", "   ").replace("+ -", "- "),
    "mat2str": "[" + matrix(between=" ", end=";").strip() + "]",
    "a literal": "H = [" + matrix(between=", ", end=";\n").strip() + "];",
    "print": str(M),
    "a list": str(M.tolist()),
    "decimal commas": european(matrix()),
    "decimal commas and tabs": european(matrix()).replace(";", "\t"),
    "quoted decimal commas": matrix('"{0.real}{0.imag:+}i"').replace(".", ","),
    "a title and blank rows": "Lab 3, été,,,,\n,,,,,\n\n" + matrix(end="\r\n\r\n"),
    "pandas": ",0,1,2,3,4,5\n" + "".join(f"{n},{r}\n" for n, r in enumerate(matrix("{}").split())),
    "labels": "x,a,b,c,d,e,f\n" + "".join(f"ant{n},{r}\n" for n, r in enumerate(matrix().split())),
    "remarks": matrix().replace("\n", ",fine\n"),
    "a comment": matrix().replace("\n", "\n# 1,2,3\n", 1),
    "empty columns": matrix(end=",,\n"),
    "sep": "sep=;\n" + matrix(between=";").replace("-", "\N{MINUS SIGN}"),
}


@pytest.mark.parametrize("form", MATRICES)
def test_a_matrix_reads_the_same_however_it_was_written(read, form):
    assert_allclose(read(MATRICES[form], axes="rx,tx").read()[0, 0], M, rtol=1e-12)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("locale", [str, european])
def test_entries_read_the_same_in_any_encoding_and_locale(read, encoding, locale):
    body = entries_csv(H, "Time (s), Subcarrier, RX, Tx, Real, IMAG").replace("\n", "\r\n\r\n", 3)
    assert_array_equal(read("Messung Süd\n2026,3\n" + locale(body), encoding).read(), H)


def test_entries_may_come_in_any_order_and_count_from_anywhere(read):
    split = H.reshape(2, 2, 4, 2, 2, 3)
    rows = [
        f"{split[t, f, u, r, b, a]},{a + 1},{b + 1},{r + 1},{u + 1},{3.5e9 + 15e3 * f},{t / 8},lab"
        for t, f, u, r, b, a in np.ndindex(split.shape)
    ]
    np.random.default_rng(0).shuffle(rows)
    trace = read("\n".join(["h,tx_ant,bs,rx_ant,user,freq_hz,time,site", *rows]))
    assert_array_equal(trace.read(), H)
    assert "not used: site" in trace.notes[0]


def test_a_missing_row_is_a_gap_and_is_reported(read):
    trace = read(ENTRIES[: ENTRIES.rindex("1,1,7,5")])
    assert np.argwhere(np.isnan(trace.read())).tolist() == [[1, 1, 7, 5]]
    assert "no row for 1 of 192" in trace.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ENTRIES + "0,0,0,0,1,1\n", "Lines 2 and 194"),
        (ENTRIES + "2,0,0,0,1", "Line 194 .* cut short"),
        (ENTRIES + "2,0,0,0,1,5,2,5", "decimal marks"),
        (ENTRIES + "2,0,0,0,one,2", "'one' on line 194"),
        (ENTRIES + ",0,0,0,1,2", "Line 194 .* real number"),
        (ENTRIES.replace("re,im", "mag,phase"), "re and im"),
        (ENTRIES.replace(",", ";") + "2;0;0;0;1,234;2", "'1,234' on line 194"),
        (matrix()[:-40], "Line 8 .* cut short"),
        ("x" + matrix(), "on line 1"),
        ("1.0e-03 *\n" + matrix(between=" "), "common factor"),
        (matrix("({0.real:.0f},{0.imag:.0f})", " "), "no table of numbers"),
        (ENTRIES + "2,0,0,0,(0.5),1", r"'\(0.5\)' on line 194"),
        (matrix() + "#DIV/0!,1,2,3,4,5", "'#DIV/0!' on line 9"),
    ],
    ids=range(13),
)
def test_a_table_that_cannot_be_trusted_is_refused_by_line(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
