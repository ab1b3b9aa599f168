import json
import struct

import dpkt
import pytest

from burstwatch.agent import addresses
from burstwatch.agent.flows import CONTINUED, FRAGMENT, NO_FLAGS, PACKET, TWO_WAY, Flows
from burstwatch.agent.formats.flow_export import TEMPLATE_SECONDS, Datagram, FlowExport
from tests import exporters as x
from tests.exporters import NOW, VARIABLE, data, message, options_template, template

A, B, LAN = "198.51.100.1", "203.0.113.9", "192.168.1.5"
ENDS = [(8, 4), (12, 4)]
YEARS = 5 * 365 * 86400


def decode(*payloads, decoder=None, exporter="192.0.2.1", arrived=NOW):
    return (decoder or FlowExport()).decode(Datagram(exporter, payload, arrived) for payload in payloads)


def records(fields, *rows, version=10, before=(), **header):
    """A message with records from A to B that have these further fields."""
    sets = template(version, 256, ENDS + fields), data(256, ENDS + fields, *((A, B, *row) for row in rows))
    return message(version, *before, *sets, **header)


def options(fields, *rows, version=10):
    return options_template(version, 300, fields), data(300, fields, *rows)


def names(column):
    return [str(addresses.unpack(row)) for row in column]


def test_every_public_export_gives_its_expected_values(data):
    expected = json.loads((data / "formats" / "expected.json").read_text())
    paths = sorted((data / "formats" / "flow-export").iterdir())
    assert len(paths) >= 20
    for path in paths:
        with path.open("rb") as file:
            packets = [(dpkt.ethernet.Ethernet(frame).data, time) for time, frame in dpkt.pcap.Reader(file)]
        datagrams = [Datagram(ip.src.hex(), bytes(ip.data.data), time) for ip, time in packets]
        decoder = FlowExport()
        for flows in FlowExport().decode(datagrams), Flows.join([decoder.decode([each]) for each in datagrams]):
            first = {"src": names(flows.src)[0], "dst": names(flows.dst)[0]}
            first |= {key: getattr(flows, key)[0] for key in ("sport", "dport", "proto")}
            truth = expected[f"flow-export/{path.name}"]
            found = {
                "records": len(flows),
                "packets": (flows.packets + flows.reply_packets).sum(),
                "bytes": (flows.bytes + flows.reply_bytes).sum(),
                "sampling": flows.sampling[0],
                "first": {key: first[key] for key in truth["first"]},
                "note": truth["note"],
            }
            assert {key: found[key] for key in truth} == truth, path.name
            assert flows.time.min() > datagrams[0].time - 3 * 3600, path.name
            assert (flows.time + flows.duration).max() <= max(each.time for each in datagrams) + 1e-3, path.name


def test_version_5_has_its_sampling_in_the_header_and_an_icmp_type_in_the_port():
    rows = (A, B, 3, 180, 4000, 9000, 1234, 80, 0x12, 6), (A, B, 1, 84, 9000, 9000, 0, 8 << 8, 0, 1)
    flows = decode(x.v5(*rows, uptime=10000, sampling=0x4000 | 100))
    assert flows.time.tolist() == [NOW - 6, NOW - 1]
    assert flows.duration.tolist() == [5, 0]
    assert (flows.flags.tolist(), flows.dport.tolist(), flows.sampling.tolist()) == ([0x12, 8], [80, 0], [100, 100])


class TestTemplates:
    @pytest.mark.parametrize("version", [9, 10])
    def test_data_waits_for_its_template_and_keeps_its_time(self, version):
        decoder = FlowExport()
        assert not len(decode(message(version, data(256, ENDS, (A, B))), decoder=decoder))
        assert decoder.waiting() == ["192.0.2.1"]
        flows = decode(message(version, template(version, 256, ENDS), now=NOW + 60), decoder=decoder, arrived=NOW + 60)
        assert (names(flows.dst), flows.time.tolist(), decoder.waiting()) == ([B], [NOW], [])

    def test_each_exporter_and_domain_has_its_own(self):
        decoder, body = FlowExport(), data(256, ENDS, (A, B))
        decode(
            message(10, template(10, 256, ENDS)), message(10, template(10, 256, ENDS[::-1]), domain=7), decoder=decoder
        )
        assert names(decode(message(10, body), message(10, body, domain=7), decoder=decoder).src) == [A, B]
        assert not len(decode(message(10, body), decoder=decoder, exporter="192.0.2.2"))

    @pytest.mark.parametrize(("version", "sources"), [(9, [B, B]), (10, [A, B])])
    def test_only_ipfix_tells_two_processes_on_one_host_apart(self, version, sources):
        sets = template(version, 256, ENDS), template(version, 256, ENDS[::-1]), *[data(256, ENDS, (A, B))] * 2
        datagrams = [Datagram("192.0.2.1", message(version, each), NOW, 5000 + at % 2) for at, each in enumerate(sets)]
        assert names(FlowExport().decode(datagrams).src) == sources

    def test_a_reserved_id_defines_nothing(self):
        assert not len(decode(message(9, template(9, 255, ENDS), data(255, ENDS, (A, B)))))

    def test_a_new_definition_applies_from_then_on_and_records_stay_in_order(self):
        body, other = data(256, ENDS, (A, B)), data(257, ENDS, (LAN, B))
        sets = template(9, 256, ENDS), template(9, 257, ENDS), body, other, body, template(9, 256, ENDS[::-1]), body
        assert names(decode(message(9, *sets)).src) == [A, LAN, A, B]

    @pytest.mark.parametrize("version", [9, 10])
    def test_one_that_is_not_refreshed_expires_and_its_data_waits_for_the_next(self, version):
        decoder, later = FlowExport(), NOW + TEMPLATE_SECONDS + 1
        decode(message(version, template(version, 256, ENDS)), decoder=decoder)
        swapped = message(version, data(256, ENDS[::-1], (B, A)), now=later)
        assert not len(decode(swapped, decoder=decoder, arrived=later))
        assert decoder.waiting() == ["192.0.2.1"]
        fresh = message(version, template(version, 256, ENDS[::-1]), now=later)
        assert names(decode(fresh, decoder=decoder, arrived=later).src) == [A]

    @pytest.mark.parametrize(("ours", "theirs"), [(YEARS, 0), (0, YEARS), (TEMPLATE_SECONDS, TEMPLATE_SECONDS)])
    def test_one_clock_that_jumps_expires_none(self, ours, theirs):
        decoder = FlowExport()
        decode(records([], ()), decoder=decoder)
        assert len(decode(message(10, data(256, ENDS, (A, B)), now=NOW + theirs), decoder=decoder, arrived=NOW + ours))

    def test_a_withdrawal_is_ignored_over_udp(self):
        assert len(decode(message(10, template(10, 256, ENDS), template(10, 256, []), data(256, ENDS, (A, B))))) == 1

    def test_odd_fields_are_stepped_over(self):
        fields = [((9, 1), 4), (82, VARIABLE), (1, 3), (0, 0), (1, 4), (83, VARIABLE), (2, 5), (6, 2), (4, 1)]
        rows = (7, b"eth0", 70000, b"", 5, b"x" * 300, 9, 0x102, 6), (7, b"", 40, b"", 5, b"y", 1, 0x10, 6)
        flows = decode(records(fields, *rows))
        assert (flows.bytes.tolist(), flows.packets.tolist(), flows.flags.tolist()) == ([70000, 40], [9, 1], [2, 16])

    def test_data_whose_template_never_comes_is_reported(self, caplog):
        decoder = FlowExport()
        decode(message(9, data(256, ENDS, (A, B))), decoder=decoder)
        decoder.finish()
        assert "192.0.2.1: data was left out, as its template did not come" in caplog.text


class TestFields:
    def test_a_record_with_both_address_families_uses_the_filled_one(self):
        fields = [*ENDS, (27, 16), (28, 16)]
        rows = (A, B, 0, 0), (0, 0, "2001:db8::1", "2001:db8::2")
        assert names(decode(message(9, template(9, 256, fields), data(256, fields, *rows))).dst) == [B, "2001:db8::2"]

    def test_nat_names_the_lan_host_in_both_directions(self):
        fields = [*ENDS, (4, 1), (11, 2), (225, 4), (226, 4), (228, 2)]
        rows = (A, B, 6, 8080, A, LAN, 80), (LAN, A, 6, 443, B, A, 443), (A, B, 6, 22, 0, 0, 0)
        flows = decode(message(10, template(10, 256, fields), data(256, fields, *rows)))
        assert (names(flows.src), names(flows.dst), flows.dport.tolist()) == ([A, LAN, A], [LAN, A, B], [80, 443, 22])

    def test_a_firewall_counts_both_directions_and_marks_its_updates(self):
        flows = decode(records([(231, 4), (232, 4), (298, 8), (299, 8), (233, 1)], (100, 900, 2, 3, 5), version=9))
        assert (flows.bytes[0], flows.reply_bytes[0], flows.packets[0], flows.reply_packets[0]) == (100, 900, 2, 3)
        assert flows.traits[0] == TWO_WAY | CONTINUED

    def test_a_two_way_record_is_turned_when_its_destination_began_it(self):
        fields = [(4, 1), (6, 1), (2, 4), ((29305, 6), 1), ((29305, 2), 4)]
        flows = decode(records(fields, (6, 0x12, 3, 0x02, 1), (6, 0, 0, 0x10, 4), (6, 0x1B, 5, 0x1B, 6)))
        assert (names(flows.src), flows.flags.tolist()) == ([B, B, A], [0x02, 0x10, 0x1B])
        assert (flows.packets.tolist(), set(flows.traits)) == ([1, 4, 5], {TWO_WAY})

    def test_traits_admit_what_a_record_cannot_show(self):
        rows = (6, 1, 80, 0), (6, 1, 80, 2), (17, 0, 0, 0), (17, 53, 9, 0)
        assert decode(records([(4, 1), (7, 2), (11, 2), (6, 1)], *rows)).traits.tolist() == [NO_FLAGS, 0, FRAGMENT, 0]

    @pytest.mark.parametrize(("element", "width", "cut"), [(315, VARIABLE, 0), (315, 96, 0), (313, VARIABLE, 14)])
    def test_a_raw_frame_is_one_packet(self, element, width, cut):
        fields = [(10, 4), (element, width), (34, 2)]
        rows = (1, x.frame(A, B, length=1500)[cut:], 64), (1, bytes(60), 32), (1, x.frame(B, A)[cut:], 16)
        flows = decode(message(10, template(10, 256, fields), data(256, fields, *rows)))
        assert (names(flows.src), flows.bytes.tolist(), flows.sampling.tolist()) == ([A, B], [1500, 40], [64, 16])
        assert (set(flows.traits), set(flows.duration)) == ({PACKET}, {0})


def ntp(seconds):
    return (seconds + 2208988800) % (1 << 32) << 32


class TestTime:
    @pytest.mark.parametrize("error", [0, 40, -40, YEARS * 3, -NOW + 1000])
    @pytest.mark.parametrize(
        ("fields", "write"),
        [
            ([(150, 4), (151, 4)], lambda now: (now - 70, now - 10)),
            ([(152, 8), (153, 8)], lambda now: ((now - 70) * 1000, (now - 10) * 1000)),
            ([(154, 8), (155, 8)], lambda now: (ntp(now - 70), ntp(now - 10))),
            ([(156, 8), (157, 8)], lambda now: (ntp(now - 70), ntp(now - 10))),
            ([(158, 4), (159, 4)], lambda now: (70_000_000, 10_000_000)),
            ([(152, 8), (323, 8)], lambda now: ((now - 70) * 1000, (now - 10) * 1000)),
            ([(152, 8), (161, 4)], lambda now: ((now - 70) * 1000, 60000)),
            ([(22, 4), (21, 4), (160, 8)], lambda now: (30000, 90000, (now - 100) * 1000)),
        ],
    )
    def test_every_form_gives_our_own_time_whatever_the_exporters_clock_says(self, fields, write, error):
        flows = decode(records(fields, write(NOW + error), now=NOW + error))
        assert (flows.time[0], flows.duration[0]) == pytest.approx((NOW - 70, 60), abs=1e-3)

    def test_uptime_wraps(self):
        flows = decode(records([(22, 4), (21, 4)], ((1 << 32) - 5000, 1000), version=9, uptime=3000))
        assert (flows.time[0], flows.duration[0]) == (NOW - 8, 6)

    def test_ipfix_uptime_counts_from_the_boot_time_in_the_options(self):
        boot = options([(143, 4), (160, 8)], (1, (NOW - 100) * 1000))
        assert decode(records([(22, 4), (21, 4)], (30000, 90000), before=boot)).time[0] == NOW - 70

    @pytest.mark.parametrize(
        ("fields", "base"), [([(22, 4), (21, 4)], 0), ([(152, 8), (153, 8)], (NOW + YEARS) * 1000)]
    )
    def test_records_that_disagree_with_their_header_keep_their_spacing_and_end_on_arrival(self, fields, base):
        decoder = FlowExport()
        flows = decode(records(fields, (base + 1000, base + 2000), (base + 8000, base + 9000)), decoder=decoder)
        assert flows.time.tolist() == [NOW - 8, NOW - 1]
        later = decode(records(fields, (base + 19000, base + 19000), now=NOW + 60), decoder=decoder, arrived=NOW + 60)
        assert later.time.tolist() == [NOW + 10]

    def test_one_record_from_the_future_moves_no_other(self):
        flows = decode(records([(151, 4)], (NOW - 9,), (NOW + YEARS,), (NOW - 7,)))
        assert flows.time.tolist() == [NOW - 9, NOW, NOW - 7]

    def test_a_large_record_without_times_is_no_burst(self):
        flows = decode(records([(2, 4)], (1,), (600_000,)))
        assert (flows.time.tolist(), flows.duration.tolist()) == ([NOW, NOW - 60], [0, 60])


class TestSampling:
    @pytest.mark.parametrize(
        ("fields", "row"),
        [
            *(([(34, 4)], (100,)), ([(50, 2)], (100,)), ([(305, 4), (306, 4)], (2, 198))),
            *(([(309, 4), (310, 4)], (1, 100)), ([(311, 8)], (struct.pack(">d", 0.01),))),
        ],
    )
    @pytest.mark.parametrize("version", [9, 10])
    def test_a_rate_comes_in_the_record_or_in_options(self, fields, row, version):
        assert decode(records(fields, row, version=version)).sampling[0] == 100
        announced = options([(1, 4), *fields], (0, *row), version=version)
        assert decode(records([], (), before=announced, version=version)).sampling[0] == 100

    def test_each_sampler_has_its_rate(self):
        announced = options([(149, 4), (48, 1), (50, 4)], (0, 1, 100), (0, 2, 2000))
        assert decode(records([(48, 2)], (2,), (1,), (0,), before=announced)).sampling.tolist() == [2000, 100, 1]

    def test_each_interface_has_its_rate(self):
        announced = options([(2, 4), (34, 4)], (5, 100), (6, 2000), version=9)
        assert decode(records([(10, 2)], (6,), (5,), before=announced, version=9)).sampling.tolist() == [2000, 100]

    def test_a_changed_rate_does_not_reach_back(self):
        messages = (records([], (), before=options([(149, 4), (34, 4)], (0, rate))) for rate in (10, 20))
        assert decode(*messages).sampling.tolist() == [10, 20]

    def test_the_operators_rate_is_for_exporters_that_state_none(self):
        row = (A, B, 1, 40, 0, 0, 1, 2, 2, 6)
        payloads = records([(34, 4)], (0,), (8,)), x.v5(row), x.v5(row, sampling=4)
        assert decode(*payloads, decoder=FlowExport(sampling=500)).sampling.tolist() == [500, 8, 500, 4]


class TestSflow:
    def test_a_sample_is_one_packet_at_its_arrival(self):
        summary = x.item(3, struct.pack(">II4s4s4I", 60, 6, x.value(LAN, 4), x.value(B, 4), 5, 443, 0x12, 0))
        samples = (
            x.flow_sample(512, x.item(1001, bytes(16)), summary, x.raw_header(x.frame(A, B, length=1500))),
            x.item(2, bytes(12)),
            x.flow_sample(64, summary),
            x.flow_sample(8, x.raw_header(x.frame(B, A)[14:], protocol=11)),
        )
        flows = decode(x.sflow(*samples))
        assert (names(flows.src), flows.sampling.tolist()) == ([A, LAN, B], [512, 64, 8])
        assert (flows.bytes.tolist(), flows.flags.tolist(), set(flows.time)) == ([1500, 60, 40], [2, 0x12, 2], {NOW})

    def test_a_header_of_an_unknown_link_gives_way_to_a_summary_or_is_reported(self, caplog):
        fddi = x.item(1, struct.pack(">4I", 4, 60, 0, 40) + bytes(40))
        summary = x.item(3, struct.pack(">II", 60, 6) + x.value(A, 4) + x.value(B, 4) + bytes(16))
        assert names(decode(x.sflow(x.flow_sample(8, fddi, summary))).dst) == [B]
        assert not caplog.text
        assert len(decode(x.sflow(x.flow_sample(8, fddi), x.flow_sample(8, summary)))) == 1
        assert "not Ethernet, PPP or IP" in caplog.text
