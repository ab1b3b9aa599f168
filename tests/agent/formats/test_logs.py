import json

import pytest

from burstwatch.agent.flows import ACK, FIN, NO_FLAGS, PSH, SYN, TWO_WAY
from burstwatch.agent.formats.lines import MAX_LINE_CHARACTERS
from burstwatch.agent.formats.table import MAX_COLUMNS
from burstwatch.config.errors import InputError
from tests.agent.formats.parsing import read
from tests.logs import ARGUS, CICFLOWMETER, FIELDS, FLOWS, LOGS, NFDUMP, PLAIN, START, ZEEK

SAVED_AS = {
    "as written": str.encode,
    "with a byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "empty rows": lambda text: ("\n" + text.replace("\n", "\n\n", 3)).encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "zeros from a power cut": lambda text: text.encode() + b" " * 1024 + bytes(500),
}


@pytest.mark.parametrize("format", LOGS)
@pytest.mark.parametrize("saved", SAVED_AS)
def test_every_log_gives_the_same_flows_however_it_was_saved(format, saved, caplog):
    for piece in (None, 7):
        assert read(SAVED_AS[saved](LOGS[format]), *FIELDS, piece=piece) == FLOWS
    assert not caplog.text


def continental(text):
    return text.replace(",", ";").replace("1.5", "1,5").replace("0.25", "0,25").replace(";0.000", ";0,000")


FROM_A_SPREADSHEET = {
    "semicolons and decimal commas": lambda text: continental(text).encode(),
    "thousands points": lambda text: continental(text).replace(";1447;", ";1.447;").encode(),
    "thousands points beside decimal points": lambda text: text.replace(",1447,", ",1.447,").encode(),
    "a separator line": lambda text: ("sep=|\n" + text.replace(",", "|")).encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "upper case": lambda text: text.upper().encode(),
    "a title in a code page": lambda text: ("Flüsse des Büros,,\n\n" + text).encode("cp1252"),
    "all quoted": lambda text: "".join('"' + line.replace(",", '","') + '"\n' for line in text.splitlines()).encode(),
    "a trailing separator": lambda text: text.replace("\n", ",\n").encode(),
}


@pytest.mark.parametrize("text", [NFDUMP, ARGUS, CICFLOWMETER, PLAIN], ids=["nfdump", "argus", "cic", "plain"])
@pytest.mark.parametrize("saved", FROM_A_SPREADSHEET)
def test_a_csv_gives_the_same_flows_after_a_spreadsheet(text, saved, caplog):
    assert read(FROM_A_SPREADSHEET[saved](text), *FIELDS) == FLOWS
    assert not caplog.text


@pytest.mark.parametrize("format", ["zeek", "zeek-json", "suricata", "argus"])
def test_each_sides_flags_are_read(format):
    whole = SYN | ACK | PSH | FIN
    assert read(LOGS[format], "flags", "reply_flags", "traits")[:2] == [(whole, whole, TWO_WAY), (SYN, 0, TWO_WAY)]


def test_flags_that_join_both_directions_are_not_trusted():
    assert read(NFDUMP, "flags", "traits")[:2] == [(0, TWO_WAY | NO_FLAGS), (SYN, 0)]


@pytest.mark.parametrize("format", LOGS)
def test_logs_that_were_joined_read_as_one(format):
    assert read(LOGS[format] * 2, *FIELDS) == FLOWS * 2


def test_json_may_be_an_indented_array():
    events = [json.loads(line) for line in LOGS["suricata"].splitlines()]
    assert read(json.dumps(events, indent=2), *FIELDS, piece=100) == FLOWS


def test_labels_set_off_by_spaces_are_columns_of_their_own():
    labelled = ZEEK.replace("resp_ip_bytes", "resp_ip_bytes   label").replace("0\n", "0   Benign\n")
    assert read(labelled, *FIELDS) == FLOWS


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (PLAIN.replace("198.51.100.7", "198.51.100.777"), "line 3: '198.51.100.777' in column 'src_ip' is not an IP"),
        (PLAIN.replace("03-14T09:00:01", "02-30T09:00:01"), "line 3: '2024-02-30T09:00:01Z' in column 'timestamp'"),
        (ZEEK.replace("\tS0\tS", ""), "line 5: 12 fields where #fields names 14"),
        (LOGS["zeek-json"].replace('"C2",', '"C2"'), "line 3: the JSON is damaged"),
        (ARGUS.replace("tcp,198.51.100.7", "arp,198.51.100.7"), "line 3: 'arp' in column 'Proto' is not IP"),
        (ZEEK.replace("1710406801.000000", "#VALUE!"), "line 5: '#VALUE!"),
    ],
    ids=["address", "date", "width", "json", "arp", "like a comment"],
)
def test_a_bad_row_is_left_out_with_its_line_and_cause(text, warning, caplog):
    assert read(text, *FIELDS) == [FLOWS[0], FLOWS[2]]
    assert warning in caplog.text


@pytest.mark.parametrize("path", ['"conn"', '" CONN "', '""', "null"])
def test_a_connection_is_kept_however_its_log_is_named(path):
    text = LOGS["zeek-json"].replace('"history"', f'"_path": {path}, "history"')
    assert read(text + text.replace(f'"_path": {path}', '"_path": "conn_long"'), *FIELDS) == FLOWS


def test_a_firewall_log_in_the_w3c_format_is_read():
    text = "#Version: 1.5\n#Fields: date time protocol src-ip dst-ip dst-port\n\n2024-03-14 09:00:00 TCP ::1 ::2 80\n"
    assert read(text, "time", "dst", "dport") == [(START, "::2", 80)]


@pytest.mark.parametrize("time", ["14/03/2024 09:00", "3/14/2024 9:00 AM", "1.71041E+09"])
def test_times_that_a_spreadsheet_rounded_get_a_warning(time, caplog):
    assert len(read(f"time,src,dst\n{time},::1,::2\n", "time")) == 1
    assert f"line 2: '{time}' in column 'time' has lost its seconds" in caplog.text


def test_a_bad_count_costs_only_its_cell(caplog):
    assert read(PLAIN.replace("1447", "#VALUE!"), "bytes") == [0, 60, 80]
    assert "line 2: '#VALUE!' in column 'bytes' cannot be read" in caplog.text


REFUSED = {
    "the file is empty": "\n\n\n\n\n",
    "unknown format: not a capture": "Dear reader,\nthis is a letter.\n",
    "neither a pcap or pcapng capture, nor text": bytes(range(256)),
    "no column for the time": "src,dst\n10.0.0.1,10.0.0.2\n",
    "no row can be read; line 2": "time,src,dst\n1,alice,bob\n",
    "not a conn log": "#fields\tts\tid.orig_h\tquery\n1\t10.0.0.1\tx\n",
    "Suricata must log `flow`": LOGS["suricata"].splitlines()[0],
    "line 5 is longer than 1,048,576 characters": PLAIN + "x" * (MAX_LINE_CHARACTERS + 1),
    "the limit is 4,096": ("1," * MAX_COLUMNS + "1\n") * 3,
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_is_no_flow_log_is_refused_with_the_cause(cause):
    with pytest.raises(InputError, match=f"^input: .*{cause}"):
        read(REFUSED[cause], "time")


def test_a_named_format_must_be_the_files_own():
    assert len(read(ZEEK, "time", format="zeek")) == 3
    with pytest.raises(InputError, match="not a nfdump log"):
        read(ZEEK, "time", format="nfdump")
