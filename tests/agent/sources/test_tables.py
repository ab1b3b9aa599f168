import numpy as np
import pytest

from burstwatch.agent.formats.labels import anomalous
from burstwatch.agent.formats.options import ReadOptions
from burstwatch.agent.sources.tables import read_table
from burstwatch.config.errors import InputError
from tests.logs import START


@pytest.fixture
def table(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return list(read_table(path, ReadOptions(**options)))

    return read


def one_column(cells):
    return "id;value\n" + "".join(f"{number};{cell}\n" for number, cell in enumerate(cells))


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-03-14 09:00:00", "2024-03-14T10:00:00.000+01:00", "2024/3/14 9:00", "20240314T090000Z"),
        *("14/03/2024 09:00", "3/14/24 9:00 AM", "14.03.2024 09:00:00", "03/14/2024-09:00", "14-Mar-2024 09:00"),
        *("March 14, 2024 9:00 am", "Thu, 14 Mar 2024 04:00:00 -0500", "Thu Mar 14 09:00:00 2024"),
        *("Mar 14, 2024 10:00:00.000000000 CET", "Thu Mar 14 05:00:00 EDT 2024", "2024-03-14 10:00:00 +0100 CET"),
        *("14. März 2024 09:00", "14 de marzo de 2024 9:00", "2024年3月14日 9:00:00", "14/Mar/2024:09:00:00 +0000"),
        *("20240314090000", "2024-03-14:09:00:00", "2024-03-14 10:00:00 GMT+1"),
        *("1710406800", "1710406800000", "1710406800000000000", "1710406800,0", "45365.3750000000"),
    ],
)
def test_a_time_reads_alike_in_every_spelling(table, cell):
    assert table(one_column([cell]))[0].times(1).tolist() == [START]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,5", "1.234,5"], [1.5, 1234.5]),
        (["1.5", "1,234.5", "1,234"], [1.5, 1234.5, 1234]),
        (["1 234,5", "1'234"], [1234.5, 1234]),
        (["−2", "(3)", "4-", "1e3", "+5", "\uff11\uff0e\uff15"], [-2, -3, -4, 1000, 5, 1.5]),
    ],
)
def test_a_number_reads_alike_in_every_spelling(table, cells, values):
    assert table(one_column(cells))[0].numbers(1).tolist() == values


@pytest.mark.parametrize(
    ("text", "flag", "options", "value"),
    [
        ("id,at\n1,03/04/2024\n", "--date-order", {"date_order": "dmy"}, START + 20 * 86400 - 9 * 3600),
        ("id,at\n1,45365.375\n", "--time-unit", {"time_unit": "days"}, START),
        ("id\tat\n1\t1,234\n", "--decimal", {"decimal": ","}, 1.234),
    ],
)
def test_a_true_doubt_names_the_line_and_the_flag_that_settles_it(table, text, flag, options, value):
    with pytest.raises(InputError, match=f"table.csv: line 2: .* in column 'at' .* say {flag}"):
        table(text)[0].times(1)
    assert table(text, **options)[0].times(1).tolist() == [value]


def test_a_date_far_down_the_file_settles_the_order_of_those_before(table):
    blocks = table(one_column(["03/01/2024"] * 30_000 + ["03/14/2024"]))
    assert len(blocks) > 1
    assert blocks[-1].times(1)[-1] - blocks[0].times(1)[0] == 13 * 86400


@pytest.mark.parametrize("cell", ["Mar 14 09:00:00", "14 Mar 09:00:00", "2024-03-14 09:00:00 CST"])
def test_a_time_without_a_year_or_with_a_doubtful_zone_is_not_guessed(table, cell):
    with pytest.raises(InputError, match=r"line 2: .* is not a date or a time"):
        table(one_column([cell]))[0].times(1)


def test_digits_are_dates_only_if_all_can_be(table):
    assert np.diff(table(one_column([20240131, 20240201]))[0].times(1)).tolist() == [86400]
    assert table(one_column([20240131, 20240132]))[0].times(1).tolist() == [20240131, 20240132]
    assert table(one_column([20240131]), time_unit="s")[0].times(1).tolist() == [20240131]


@pytest.mark.parametrize("dates", [("2024-03-13", "2024-03-14"), ("13/03/2024", "14/03/2024"), (20240313, 20240314)])
def test_a_time_of_day_takes_its_date_from_the_column_beside_it(table, dates):
    (rows,) = table("Date,Time\n{},11:00:00 PM\n{},09:00:00\n".format(*dates))
    assert rows.times(1).tolist() == [START - 10 * 3600, START]


def test_a_code_page_is_windows_1252_unless_it_is_named(table):
    assert table(one_column(["Müller"]).encode("cp1252"))[0].text(1) == ["Müller"]
    assert table(one_column(["Иван"]).encode("cp1251"), encoding="cp1251")[0].text(1) == ["Иван"]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("1,2,3\n4,5,6\n", ["1", "2", "3"]),
        ("1 2   3\n4 5 6\n", ["1", "2", "3"]),
        ("# A graph\n# from\tto\tat\n1\t2\t3\n4\t5\t6\n", ["from", "to", "at"]),
        ("Export of 2024,,\n,,\na,b,c\n1,2,3\n,,\n4,5,6\n", ["a", "b", "c"]),
        (
            '{"a": 1, "event_type": "login", "c": 3}\n{"a": 4, "event_type": "logout", "c": 6}\n',
            ["a", "event_type", "c"],
        ),
    ],
)
def test_the_header_and_the_first_row_are_found(table, text, names):
    (rows,) = table(text)
    assert (list(rows.names), rows.numbers(2).tolist()) == (names, [3, 6])


def test_a_quoted_cell_may_hold_separators_and_line_breaks(table):
    (rows,) = table('n,text\n1,"a,\nb ""c"""\n2,d\n')
    assert (rows.text(1), rows.lines.tolist()) == (['a,\nb "c"', "d"], [2, 4])


def test_a_row_of_totals_is_left_out_with_a_warning(table, caplog):
    assert table("a,b\n1,2\n3,4\n5,6\n7,8\nTotal,20\n")[0].numbers(1).tolist() == [2, 4, 6, 8]
    assert "line 6: 'Total' is no data" in caplog.text


def test_a_first_row_that_looks_like_a_comment_is_not_lost_in_silence(table, caplog):
    assert table("#REF!,2,3\n4,5,6\n7,8,9\n")[0].numbers(1).tolist() == [5, 8]
    assert "line 1: '#REF!,2,3' looks like data" in caplog.text


def test_the_counts_in_a_comment_are_no_lost_row(table, caplog):
    assert len(table("% sym\n% 2 3 3\n1 2 1 5\n2 3 1 6\n")[0]) == 2
    assert not caplog.text


def test_a_row_of_the_wrong_width_is_an_error(table):
    with pytest.raises(InputError, match="line 3: 2 fields where the table has 3"):
        table("a,b,c\n1,2,3\n4,5\n6,7,8\n")


def test_an_empty_cell_is_an_error_unless_something_stands_in_for_it(table):
    (rows,) = table(one_column(["1", "n/a"]))
    assert rows.numbers(1, missing=0).tolist() == [1, 0]
    with pytest.raises(InputError, match="line 3: 'n/a' in column 'value' is not a finite number"):
        rows.numbers(1)


def test_a_misspelt_column_gets_a_suggestion(table):
    with pytest.raises(InputError, match="did you mean 'value'"):
        table(one_column(["1"]))[0].column("valeu")


def test_every_label_but_the_normal_ones_is_an_anomaly():
    labels = ["normal.", "BENIGN", "0.0", "-", "neptune", "1"]
    assert np.flatnonzero(anomalous(labels)).tolist() == [4, 5]
    assert np.flatnonzero(~anomalous(labels, ["Neptune"])).tolist() == [4]
