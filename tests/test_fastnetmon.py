from pathlib import Path

import pytest

from benchmarks.fastnetmon_watchers import fastnetmon_settings

PATHS = ("networks_list", "white_list", "notify_script", "pid", "cli_stats_file", "cli_stats_ipv6_file")
DEFAULTS = "threshold_pps = 20000\nmirror_afpacket = off\ninterfaces = eth3\n" + "".join(
    f"{p}_path = /x\n" for p in PATHS
)


def test_fastnetmon_keeps_its_threshold_and_reports_nothing():
    lines = fastnetmon_settings(f"{DEFAULTS}disable_usage_report = off\n", Path("/scratch")).splitlines()
    assert {"threshold_pps = 20000", "disable_usage_report = on", "pid_path = /scratch/pid"} <= set(lines)


def test_a_release_that_names_its_reporting_otherwise_is_not_started():
    with pytest.raises(SystemExit, match="disable_usage_report"):
        fastnetmon_settings(DEFAULTS, Path("/scratch"))
