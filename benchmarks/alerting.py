"""Floods found and false alarms, on real traffic and on every scenario; and the same without each detector."""

import logging
import statistics
from dataclasses import replace

from benchmarks.measure import parser_with_data, print_table
from benchmarks.verdicts import compare, detect, judge_real_file, real_files
from burstwatch.agent.simulate import views
from burstwatch.agent.simulate.scenarios import SCENARIOS, scenario
from burstwatch.config.detect import DetectSettings

DEFAULT = DetectSettings().detectors
VIEWS = {
    "flow export, once a minute": lambda flows, local: views.flow_records(flows),
    "a connection log": lambda flows, local: views.log_records(flows),
    "inbound packets only": lambda flows, local: views.one_direction(flows, local),
    "1 packet in 10": lambda flows, local: views.sampled(flows, 10),
    "1 packet in 100": lambda flows, local: views.sampled(flows, 100),
}


def without(*names):
    return tuple(name for name in DEFAULT if name not in names)


ABLATIONS = {
    "the default": DEFAULT,
    **{f"without {name}": without(name) for name in DEFAULT},
    **{f"with {name} too": (*DEFAULT, name) for name in ("anoedge-g", "anoedge-l")},
    **{f"{name} for anograph": (*without("anograph"), name) for name in ("anoedge-g", "anoedge-l")},
}


def counts(verdicts, floods):
    """Found, false and wrong."""
    missed = sum("missed scan" not in fault for verdict in verdicts for fault in verdict.missed)
    faults = (sum(len(getattr(verdict, kind)) for verdict in verdicts) for kind in ("false", "wrong"))
    return f"{floods - missed} of {floods}", *faults


def delays(verdicts):
    seconds = [delay for verdict in verdicts for delay in verdict.delays]
    return f"{statistics.median(seconds):.1f} s", f"{max(seconds):.1f} s"


def floods_in(cases):
    return sum(truth.kind != "scan" for case in cases for truth in case.expected)


def play(cases, detectors=DEFAULT, view=None):
    """Each case's verdict, and all their events."""
    verdicts, events = [], []
    for case in cases:
        flows = view(case.flows(), case.local) if view else case.flows()
        events.append(detect(flows, replace(DetectSettings(), local=case.local, detectors=detectors), case.seed))
        verdicts.append(compare(events[-1], case.expected, timed=not view))
    return verdicts, [event for each in events for event in each]


def main():
    parser = parser_with_data(__doc__)
    parser.add_argument("--seeds", type=int, default=10, help="how many to play each scenario with")
    parser.add_argument("--first-seed", type=int, default=100, help="the tests use 0 to 3")
    args = parser.parse_args()
    logging.disable()
    files = real_files(args.data)
    real_floods = sum(not flood.get("marginal") for truth in files.values() for flood in truth["floods"])
    cases = [scenario(name, args.first_seed + seed) for seed in range(args.seeds) for name in SCENARIOS]
    once = cases[: len(SCENARIOS)]

    real, (simulated, _) = [judge_real_file(args.data, name) for name in files], play(cases)
    # A ramp has no moment at which it becomes a flood, and a scan is not hurried.
    timed = [each for each, case in zip(simulated, cases, strict=True) if case.name not in ("slow-ramp", "port-scan")]
    rows = [
        (f"{len(files)} real files", *counts(real, real_floods), *delays(real)),
        (f"{len(SCENARIOS)} scenarios, {args.seeds} seeds", *counts(simulated, floods_in(cases)), *delays(timed)),
    ]
    print_table(("traffic", "floods found", "false floods", "wrong or late", "median delay", "longest"), rows)
    print(*(fault for verdict in real + simulated for fault in verdict.faults), sep="\n")

    rows = [(name, *counts(play(once, view=view)[0], floods_in(once))[:2]) for name, view in VIEWS.items()]
    print_table(("the scenarios, seen as", "floods found", "false floods"), rows)

    rows = []
    for name, detectors in ABLATIONS.items():
        verdicts, events = play(once, detectors)
        verdicts += [judge_real_file(args.data, file, DetectSettings(detectors=detectors)) for file in files]
        explained = sum(event.event == "close" and "; most have" in event.reason for event in events)
        rows.append((name, *counts(verdicts, floods_in(once) + real_floods)[:2], explained))
    print_table(("detectors", "floods found", "false floods", "reasons that name a shared field"), rows)


if __name__ == "__main__":
    main()
