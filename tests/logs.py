"""The same three flows as each program logs them: a web request, an unanswered SYN and a DNS query over IPv6."""

import json

START = 1710406800  # 2024-03-14 09:00:00 UTC.

ZEEK = (
    "#separator \\x09\n#path\tconn\n"
    "#fields\tts\tuid\tid.orig_h\tid.orig_p\tid.resp_h\tid.resp_p\tproto\tduration\tconn_state\thistory"
    "\torig_pkts\torig_ip_bytes\tresp_pkts\tresp_ip_bytes\n"
    "1710406800.000000\tC1\t10.0.0.2\t50000\t192.0.2.1\t443\ttcp\t1.500000\tSF\tShADadFf\t10\t1447\t8\t12000\n"
    "1710406801.000000\tC2\t198.51.100.7\t40000\t10.0.0.2\t22\ttcp\t-\tS0\tS\t1\t60\t0\t0\n"
    "1710406802.000000\tC3\tfd00::2\t5353\t2001:db8::1\t53\tudp\t0.250000\tSF\tDd\t1\t80\t1\t120\n"
    "#close\t2024-03-14-10-00-00\n"
)
NFDUMP = """\
ts,te,td,sa,da,sp,dp,pr,flg,ipkt,ibyt,opkt,obyt
2024-03-14 09:00:00,2024-03-14 09:00:01,1.500,10.0.0.2,192.0.2.1,50000,443,TCP,...AP.SF,10,1447,8,12000
2024-03-14 09:00:01,2024-03-14 09:00:01,0.000,198.51.100.7,10.0.0.2,40000,22,TCP,......S.,1,60,0,0
2024-03-14 09:00:02,2024-03-14 09:00:02,0.250,fd00::2,2001:db8::1,5353,53,UDP,........,1,80,1,120
Summary
flows,bytes,packets,avg_bps,avg_pps,avg_bpp
3,13707,21,48736,9,652
"""
ARGUS = """\
StartTime,Dur,Proto,SrcAddr,Sport,Dir,DstAddr,Dport,State,TotPkts,TotBytes,SrcBytes,SrcPkts,Label
2024/03/14 09:00:00.000000,1.500000,tcp,10.0.0.2,50000,   ->,192.0.2.1,https,FSPA_FSPA,18,13447,1447,10,normal
2024/03/14 09:00:01.000000,0.000000,tcp,198.51.100.7,40000,   ->,10.0.0.2,22,S_,1,60,60,1,scan
2024/03/14 09:00:02.000000,0.250000,udp,fd00::2,5353,  <->,2001:db8::1,53,CON,2,200,80,1,normal
"""
CICFLOWMETER = (
    "Src IP, Src Port, Dst IP, Dst Port, Protocol, Timestamp, Flow Duration, Tot Fwd Pkts, Tot Bwd Pkts,"
    " TotLen Fwd Pkts, TotLen Bwd Pkts, Flow Byts/s\n"
    "10.0.0.2,50000,192.0.2.1,443,6,14/03/2024 09:00:00 AM,1500000,10,8,1447.0,12000.0,8964.7\n"
    "198.51.100.7,40000,10.0.0.2,22,6,14/03/2024 09:00:01 AM,0,1,0,60.0,0.0,Infinity\n"
    "fd00::2,5353,2001:db8::1,53,17,14/03/2024 09:00:02 AM,250000,1,1,80.0,120.0,800.0\n"
)
PLAIN = """\
timestamp,duration,src_ip,src_port,dst_ip,dst_port,protocol,packets,bytes,reply_packets,reply_bytes
2024-03-14T09:00:00Z,1.5,10.0.0.2,50000,192.0.2.1,443,tcp,10,1447,8,12000
2024-03-14T09:00:01Z,0,198.51.100.7,40000,10.0.0.2,22,tcp,1,60,0,0
2024-03-14T09:00:02Z,0.25,fd00::2,5353,2001:db8::1,53,udp,1,80,1,120
"""

FIELDS = (
    "time",
    "duration",
    "src",
    "sport",
    "dst",
    "dport",
    "proto",
    "packets",
    "bytes",
    "reply_packets",
    "reply_bytes",
)
FLOWS = [
    (START, 1.5, "10.0.0.2", 50000, "192.0.2.1", 443, 6, 10, 1447, 8, 12000),
    (START + 1, 0, "198.51.100.7", 40000, "10.0.0.2", 22, 6, 1, 60, 0, 0),
    (START + 2, 0.25, "fd00::2", 5353, "2001:db8::1", 53, 17, 1, 80, 1, 120),
]


def json_lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def _zeek_records():
    names, *rows = (line.split("\t") for line in ZEEK.replace("#fields\t", "").splitlines()[2:-1])
    for row in rows:
        cells = {name: cell for name, cell in zip(names, row, strict=True) if cell != "-"}
        yield {name: json.loads(cell) if cell.replace(".", "", 1).isdigit() else cell for name, cell in cells.items()}
        yield {"ts": START, "uid": "C1", "id.orig_h": "10.0.0.2", "id.resp_h": "192.0.2.1", "query": "example.org"}


def _suricata_events():
    yield {"timestamp": "2024-03-14T10:00:00.000000+0100", "event_type": "stats", "stats": {"uptime": 8}}
    for (time, duration, src, sport, dst, dport, proto, *counts), sent in zip(FLOWS, ("1b", "02", "00"), strict=True):
        start, end = (f"2024-03-14T10:00:{time - START + late:09.6f}+0100" for late in (0, duration))
        names = ("pkts_toserver", "bytes_toserver", "pkts_toclient", "bytes_toclient")
        event = {
            "timestamp": "2024-03-14T10:05:00.000000+0100",
            "flow_id": sport,
            "proto": {6: "TCP", 17: "UDP"}[proto],
        }
        event |= {"src_ip": src, "src_port": sport, "dest_ip": dst, "dest_port": dport}
        event |= {"flow": {**dict(zip(names, counts, strict=True)), "start": start, "end": end}}
        yield event | {"event_type": "alert", "alert": {"severity": 3}}
        yield event | {"event_type": "flow", "tcp": {"tcp_flags_ts": sent, "tcp_flags_tc": sent.replace("02", "00")}}


LOGS = {
    "zeek": ZEEK,
    "zeek-json": json_lines(_zeek_records()),
    "suricata": json_lines(_suricata_events()),
    "nfdump": NFDUMP,
    "argus": ARGUS,
    "cicflowmeter": CICFLOWMETER,
    "csv": PLAIN,
}
