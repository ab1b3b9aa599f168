"""Flow export that is damaged, or past a limit."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from burstwatch.agent.formats import flow_export
from burstwatch.agent.formats.export_templates import MAX_FIELDS
from burstwatch.agent.formats.flow_export import FlowExport
from tests import exporters as x
from tests.agent.formats.test_flow_export import ENDS, A, B, decode, options, records
from tests.exporters import NOW, VARIABLE, data, message, template

WHOLE = [
    x.v5(*[(A, B, 1, 40, 0, 0, 1, 2, 2, 6)] * 2),
    records([(22, 4), (21, 4), (2, 4), (48, 1)], *[(1, 2, 3, 1)] * 2, version=9),
    records(
        [(82, VARIABLE), (154, 8), ((29305, 1), 8)], *[(b"ab", 1, 2)] * 2, before=options([(1, 4), (305, 4)], (1, 2))
    ),
    message(10, template(10, 256, [(315, VARIABLE)]), data(256, [(315, VARIABLE)], *[(x.frame(A, B),)] * 2)),
    x.sflow(*[x.flow_sample(8, x.raw_header(x.frame(A, B)))] * 2),
]


class TestDamage:
    @pytest.mark.parametrize("payload", WHOLE, ids=["v5", "v9", "ipfix", "frames", "sflow"])
    def test_a_datagram_that_is_cut_short_gives_its_whole_records_and_a_warning(self, payload, caplog):
        assert len(decode(payload)) == 2
        assert not caplog.text
        assert len(decode(payload[:-6])) == 1
        assert "192.0.2.1: a datagram could not be read in full: it is cut short" in caplog.text

    def test_other_protocols_are_counted_and_named_once(self, caplog):
        decoder = FlowExport()
        assert len(decode(b"", b"hello", WHOLE[0], decoder=decoder)) == 2
        assert decoder.unusable.total() == 2
        assert caplog.text.count("not NetFlow v5 or v9, IPFIX or sFlow v5") == 1

    @pytest.mark.filterwarnings("error")
    @settings(max_examples=600)
    @given(st.sampled_from(WHOLE), st.lists(st.tuples(st.integers(2, 200), st.sampled_from([0, 1, 4, 8, 127, 255]))))
    def test_no_damage_raises_or_gives_impossible_values(self, payload, changes):
        damaged = bytearray(payload)
        for place, octet in changes:
            damaged[place % len(damaged)] = octet
        flows = decode(bytes(damaged))
        assert np.isfinite(flows.time).all()
        assert (flows.time + flows.duration <= NOW + 1e-3).all()
        assert ((flows.duration >= 0) & (flows.packets >= 0) & (flows.bytes >= 0) & (flows.sampling >= 1)).all()


class TestLimits:
    def test_memory_is_bounded_whatever_exporters_send(self, monkeypatch):
        for limit, value in ("MAX_EXPORTERS", 20), ("MAX_TEMPLATES", 50), ("MAX_HELD_BYTES", 20000):
            monkeypatch.setattr(flow_export, limit, value)
        decoder, sizes = FlowExport(), []
        decode(message(9, template(9, 256, ENDS)), decoder=decoder)
        tracemalloc.start()
        for domain in range(1, 601):
            noise = message(9, template(9, 256, ENDS), x.a_set(999, bytes(1000)), domain=domain)
            assert len(decode(noise, message(9, data(256, ENDS, (A, B))), decoder=decoder)) == 1
            if domain % 300 == 0:
                sizes.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
        assert sizes[1] < sizes[0] + 30000

    def test_a_template_with_too_many_fields_is_refused(self, caplog):
        assert len(decode(records([(0, 1)] * (MAX_FIELDS - 2), [0] * (MAX_FIELDS - 2)))) == 1
        assert not len(decode(records([(0, 1)] * (MAX_FIELDS - 1), [0] * (MAX_FIELDS - 1))))
        assert f"more than {MAX_FIELDS} fields" in caplog.text

    def test_large_templates_give_way_sooner_and_the_one_in_use_stays(self, monkeypatch, caplog):
        monkeypatch.setattr(flow_export, "MAX_KEPT_FIELDS", 1000)
        decoder, large = FlowExport(), ENDS + [(82, VARIABLE)] * 400
        decode(message(10, template(10, 256, ENDS)), decoder=decoder)
        for number in (300, 300, 300, 301, 302):
            assert "forgotten" not in caplog.text
            assert len(decode(message(10, template(10, number, large), data(256, ENDS, (A, B))), decoder=decoder)) == 1
        sets = (data(number, large, (A, B, *[b""] * 400)) for number in (300, 301, 302))
        assert len(decode(message(10, *sets), decoder=decoder)) == 2

    def test_a_datagram_of_countless_layouts_is_cut_off_and_the_next_is_read(self, caplog):
        sets = [each for number in range(300, 1300) for each in (template(9, number, ENDS), data(number, ENDS, (A, B)))]
        flows = decode(message(9, *sets), WHOLE[0])
        assert len(flows) == flow_export.LAYOUTS_PER_BATCH + flow_export.LAYOUTS_PER_DATAGRAM + 2
        assert "too many different templates" in caplog.text
