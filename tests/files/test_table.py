import csv
import io

import numpy as np
import pytest

from ocp.files.table import csv_text, unguarded


def test_numbers_keep_every_bit_and_their_sign():
    row = [np.float64(-0.1) - 0.2, np.int64(-3), None, True, 'a,"b"']
    assert csv_text("vwxyz", [row]) == 'v,w,x,y,z\n-0.30000000000000004,-3,,True,"a,""b"""\n'


@pytest.mark.parametrize("text", ["=1+1", "+u", "-u", "@u", "\tu", "'=u"])
def test_text_is_never_a_formula(text):
    cells = list(csv.reader(io.StringIO(csv_text([text], [[text]]))))
    assert cells == [["'" + text]] * 2
    assert unguarded(cells[0][0]) == text
