import test from "ava";
import { chainOf, checkRows, summary } from "./support.js";

process.env.TZ = "UTC";
const parse = await chainOf(["pmdevices"]);

test("Cisco IOS, with any mix of counter, origin, sequence number and time", (t) => {
  checkRows(
    t,
    parse,
    String.raw`
<189>412: edge1: 000409: Mar  3 10:15:02.117 UTC: %LINK-5-CHANGED: port 7 idle => 2026-03-03T10:15:02.117+00:00|edge1|%LINK-5-CHANGED:| port 7 idle|{"counter":412,"sequence":409}
<189>412: 000409: Mar  3 2025 10:15:02 CET: %LINK-5-CHANGED: idle => 2025-03-03T10:15:02+01:00|peer|%LINK-5-CHANGED:| idle|{"counter":412,"sequence":409,"inferred":["hostname"]}
<189>000409: Mar  3 10:15:02 IST: %LINK-5-CHANGED: idle => 2026-03-03T10:15:02+05:30|peer|%LINK-5-CHANGED:| idle|{"sequence":409,"inferred":["hostname"]}
<189>edge1: Mar  3 10:15:02 WAT: %LINK-5-CHANGED: idle => 2026-03-03T10:15:02+00:00|edge1|%LINK-5-CHANGED:| idle|{"zone":"WAT"}
<189>412: 2001:db8::7: Mar  3 10:15:02: %LINK-5-CHANGED: idle => 2026-03-03T10:15:02+00:00|2001:db8::7|%LINK-5-CHANGED:| idle|{"counter":412}
<189>412: 192.0.2.7: %LINK-5-CHANGED: idle => now|192.0.2.7|%LINK-5-CHANGED:| idle|{"counter":412,"inferred":["time"]}
<187>77: *Mar  1 00:02:11.004: %LINK-3-UPDOWN: port 2 lost => 2026-03-01T00:02:11.004+00:00|peer|%LINK-3-UPDOWN:| port 2 lost|{"counter":77,"clock":"unset","inferred":["hostname"]}
<187>.Mar  1 00:02:11 Berlin: %LINK-3-UPDOWN: lost => 2026-03-01T00:02:11+00:00|peer|%LINK-3-UPDOWN:| lost|{"clock":"unsynchronized","zone":"Berlin","inferred":["hostname"]}
<191>78: Mar  1 00:02:11: OSPF-1 HELLO Gi0/1: sent => 2026-03-01T00:02:11+00:00|peer||OSPF-1 HELLO Gi0/1: sent|{"counter":78,"inferred":["hostname"]}
<189>90: edge2: 000088: 3w2d: %SYS-5-RESTART: back => now|edge2|%SYS-5-RESTART:| back|{"counter":90,"sequence":88,"uptime":"3w2d","inferred":["time"]}
<189>91: 00:00:46: %SYS-5-RESTART: back => now|peer|%SYS-5-RESTART:| back|{"counter":91,"uptime":"00:00:46","inferred":["time","hostname"]}
<189>58: xr1 RP/0/RSP0/CPU0:Mar  3 10:15:02.125 : ifmgr[21]: %PKT_INFRA-LINK-5-CHANGED : up => 2026-03-03T10:15:02.125+00:00|xr1|%PKT_INFRA-LINK-5-CHANGED:| up|{"counter":58,"node":"RP\/0\/RSP0\/CPU0","process":"ifmgr[21]"}
<189>wlc1: *apTask0: Mar 03 10:15:02.117: %CAPWAP-3-ECHO_ERR: late => 2026-03-03T10:15:02.117+00:00|wlc1|%CAPWAP-3-ECHO_ERR:| late|{"process":"apTask0"}
<189>Mar  3 10:15:09 192.0.2.7 412: Mar  3 10:15:02.117: %LINK-5-CHANGED: relayed => 2026-03-03T10:15:02.117+00:00|192.0.2.7|%LINK-5-CHANGED:| relayed|{"counter":412}
<189>Mar  3 10:15:02 sw1 Ebra: %LINEPROTO-5-UPDOWN: down => 2026-03-03T10:15:02+00:00|sw1|Ebra:| %LINEPROTO-5-UPDOWN: down
`,
  );
});

test("Cisco ASA, NX-OS and ISE", (t) => {
  checkRows(
    t,
    parse,
    `
<164>Mar 03 2026 10:15:02 fw1 : %ASA-4-106023: refused 192.0.2.7 => 2026-03-03T10:15:02+00:00|fw1|%ASA-4-106023:| refused 192.0.2.7
<164>Mar 03 2026 10:15:02 EAST : %ASA-4-106023: refused => 2026-03-03T10:15:02+00:00|EAST|%ASA-4-106023:| refused
<164>Mar 03 2026 10:15:02 fw1: %ASA-4-106023: refused => 2026-03-03T10:15:02+00:00|fw1|%ASA-4-106023:| refused
<164>Mar 03 2026 10:15:02: %ASA-4-106023: refused => 2026-03-03T10:15:02+00:00|peer|%ASA-4-106023:| refused|{"inferred":["hostname"]}
<164>2026-03-03T10:15:02Z fw1 %FTD-4-106023: refused => 2026-03-03T10:15:02Z|fw1|%FTD-4-106023:| refused
<164>fw1 : %ASA-4-106023: refused => now|fw1|%ASA-4-106023:| refused|{"inferred":["time"]}
<164>:%ASA-session-6-302013: built => now|peer|%ASA-session-6-302013:| built|{"inferred":["time","hostname"]}
<189>: 2026 Mar  3 10:15:02 UTC: %ETHPORT-5-IF_UP: port 4 ready => 2026-03-03T10:15:02+00:00|peer|%ETHPORT-5-IF_UP:| port 4 ready|{"inferred":["hostname"]}
<189>nx1: 2026 Mar  3 10:15:02.5 PST: %ETHPORT-5-IF_UP: ready => 2026-03-03T10:15:02.5-08:00|nx1|%ETHPORT-5-IF_UP:| ready
<189>2026 Mar  3 10:15:02 nx1 %ETHPORT-5-IF_UP: ready => 2026-03-03T10:15:02+00:00|nx1|%ETHPORT-5-IF_UP:| ready
<189>: 2026 Mar  3 10:15:02 UTC: last message repeated 2 times => 2026-03-03T10:15:02+00:00|peer||last message repeated 2 times|{"inferred":["hostname"]}
<181> Mar 3 10:15:02 ise1 CISE_Demo 0000000042 1 0 accepted => 2026-03-03T10:15:02+00:00|ise1|CISE_Demo| 0000000042 1 0 accepted
`,
  );
});

test("RFC 5424 and its near misses", (t) => {
  checkRows(
    t,
    parse,
    `
<28>1 2026-03-03T10:15:02.250Z mx1 blue:rpd 811 - - peer 2001:db8::7 idle => 2026-03-03T10:15:02.250Z|mx1|blue:rpd[811]|peer 2001:db8::7 idle
<30>1 2026-03-03T10:15:02Z d1 api 640 api ready now => 2026-03-03T10:15:02Z|d1|api[640]|ready now
<30>1 2026-03-03T10:15:02+0100 - api - - - no colon in the offset => 2026-03-03T10:15:02+01:00|peer|api|no colon in the offset|{"inferred":["hostname"]}
`,
  );
});

test("a record without a tag stays whole", (t) => {
  checkRows(
    t,
    parse,
    `
<189>date=2026-03-03 time=10:15:02 devname="fg1" srcip=192.0.2.9 => 2026-03-03T10:15:02+00:00|fg1||date=2026-03-03 time=10:15:02 devname="fg1" srcip=192.0.2.9|{"devname":"fg1"}
<189>logver=6 devname=fg1 date=2026-03-03 time=10:15:02 tz="-0500" msg="a: b" => 2026-03-03T10:15:02-05:00|fg1||logver=6 devname=fg1 date=2026-03-03 time=10:15:02 tz="-0500" msg="a: b"|{"devname":"fg1"}
<189>date=2026-03-03 => now|peer||date=2026-03-03|{"inferred":["time","hostname"]}
<190>stamp=1772532902 state=ok => now|peer||stamp=1772532902 state=ok|{"inferred":["time","hostname"]}
<14>Mar  3 10:15:02 pa1 1,2026/03/03 10:15:02,0001,SYSTEM,general,0 => 2026-03-03T10:15:02+00:00|pa1||1,2026/03/03 10:15:02,0001,SYSTEM,general,0
<14>Mar  3 10:15:02 pa1 CEF:0|Demo|fw|1|2|deny|3| => 2026-03-03T10:15:02+00:00|pa1||CEF:0|Demo|fw|1|2|deny|3|
interface,info ether3 came up => now|peer||interface,info ether3 came up|{"topics":["interface","info"],"inferred":["pri","time","hostname"]}
system,info,account user admin: logged in => now|peer||system,info,account user admin: logged in|{"topics":["system","info","account"],"inferred":["pri","time","hostname"]}
`,
  );
});

test("access points, hypervisors, containers and libraries", (t) => {
  checkRows(
    t,
    parse,
    `
<30>Mar  3 10:15:02 ap1 00005e005301,U6-Demo-6.1.0+100: hostapd[91]: joined => 2026-03-03T10:15:02+00:00|ap1|00005e005301,U6-Demo-6.1.0+100:| hostapd[91]: joined|{"mac":"00005e005301","model":"U6-Demo-6.1.0+100"}
<14>sw3 00005e005302,USW_DEMO-1.0.0.1: LINK: port 2 ready => now|sw3|00005e005302,USW_DEMO-1.0.0.1:| LINK: port 2 ready|{"mac":"00005e005302","model":"USW_DEMO-1.0.0.1","inferred":["time"]}
<14>attic 00005e005302,USW_DEMO-1.0.0.1: LINK: ready => now|attic|00005e005302,USW_DEMO-1.0.0.1:| LINK: ready|{"mac":"00005e005302","model":"USW_DEMO-1.0.0.1","inferred":["time"]}
<166>2026-03-03T10:15:02.316Z esx1 Hostd: [Originator@6876 sub=Demo] done => 2026-03-03T10:15:02.316Z|esx1|Hostd:| [Originator@6876 sub=Demo] done
<30>2026-03-03T10:15:02+01:00 app1 worker[12]: ready => 2026-03-03T10:15:02+01:00|app1|worker[12]:| ready
<30>2026-03-03 10:15:02,250 app1 worker: ready => 2026-03-03T10:15:02.250+00:00|app1|worker:| ready
<30>Tue Mar  3 10:15:02 2025 2001:db8::7 worker: ready => 2025-03-03T10:15:02+00:00|2001:db8::7|worker:| ready
   at step 2 of 3 => now|peer||   at step 2 of 3|{"inferred":["pri","time","hostname"]}
<134>Mar  3 10:15:02 lb1 haproxy[71]: pool web ready => 2026-03-03T10:15:02+00:00|lb1|haproxy[71]:| pool web ready
<30>Mar  3 10:15:02 ntpd[55]: clock set => 2026-03-03T10:15:02+00:00|peer|ntpd[55]:| clock set|{"inferred":["hostname"]}
<30>Mar  3 10:15:02 CRON: ran => 2026-03-03T10:15:02+00:00|peer|CRON:| ran|{"inferred":["hostname"]}
<30>Mar  3 10:15:02 0a1b2c3d4e5f[640]: listening => 2026-03-03T10:15:02+00:00|peer|0a1b2c3d4e5f[640]:| listening|{"inferred":["hostname"]}
<30>Mar  3 10:15:02 shop/api:2.1[640]: ready => 2026-03-03T10:15:02+00:00|peer|shop/api:2.1[640]:| ready|{"inferred":["hostname"]}
<30>Mar  3 10:15:02 d1 registry.example:5000/api:2.1[640]: ready => 2026-03-03T10:15:02+00:00|d1|registry.example:5000/api:2.1[640]:| ready
<14>Mar  3 10:15:02 h1 app: [main] ready => 2026-03-03T10:15:02+00:00|h1|app:| [main] ready
<14>Mar  3 10:15:02 h1 app:tight => 2026-03-03T10:15:02+00:00|h1|app:|tight
<14>Mar  3 10:15:02 h1 {"a": 1} => 2026-03-03T10:15:02+00:00|h1||{"a": 1}
`,
  );
});

test("ordinary words do not become a host or a tag", (t) => {
  checkRows(
    t,
    parse,
    `
<14>job finished => now|peer||job finished|{"inferred":["time","hostname"]}
<14>disk failed: sda => now|peer||disk failed: sda|{"inferred":["time","hostname"]}
<14>app: ready => now|peer|app:| ready|{"inferred":["time","hostname"]}
2026-03-03T10:15:02Z 192.0.2.5 event one => 2026-03-03T10:15:02Z|192.0.2.5||event one|{"inferred":["pri"]}
12 disks checked => now|peer||12 disks checked|{"inferred":["pri","time","hostname"]}
1 disk checked => now|peer||1 disk checked|{"inferred":["pri","time","hostname"]}
`,
  );
});

test("a byte order mark leaves the text and stays in rawmsg", (t) => {
  const message = parse('<14>1 2026-03-03T10:15:02Z h1 app - - - \xef\xbb\xbf{"a":1}');
  t.is(message.msg, '{"a":1}');
  t.true(message.raw.includes("\xef\xbb\xbf"));
  t.is(
    summary(parse("<14>\xef\xbb\xbfMar  3 10:15:02 h1 app: \xef\xbb\xbfcaf\xe9")),
    "2026-03-03T10:15:02+00:00|h1|app:| caf\xe9",
  );
});

test("on a local socket a host name is detected only before a tag", (t) => {
  const rows = `
<190>Mar  3 10:15:02 web1 nginx: GET / => 2026-03-03T10:15:02+00:00|web1|nginx:| GET /
<190>Mar  3 10:15:02 job has finished => 2026-03-03T10:15:02+00:00|peer||job has finished|{"inferred":["hostname"]}`;
  checkRows(t, parse, rows, { parseHostname: false });
});

test("devname can be kept from becoming the host", async (t) => {
  const strict = await chainOf([["pmdevices", { devnameAsHostname: false }]]);
  t.is(strict("<14>devname=fg1 a=b").hostname, "peer");
});

test("a date takes the nearest year, and 29 February a leap year", (t) => {
  const yearOf = (date, at) => parse(`<14>${date} 23:59:59 h1 app: x`, { at }).reported.wall.year;
  t.is(yearOf("Dec 31", "2027-01-01T00:00:05Z"), 2026);
  t.is(yearOf("Jan  1", "2026-12-31T23:00:00Z"), 2027);
  t.is(yearOf("Oct  1", "2027-02-01T00:00:00Z"), 2026);
  t.is(yearOf("Feb 29", "2029-01-05T00:00:00Z"), 2028);
  t.is(yearOf("Feb 29", "2027-12-05T00:00:00Z"), 2028);
});

test("a time without a zone takes the input's, or the local offset on its date", (t) => {
  const zoneOf = (date, hints) => parse(`<14>${date} 2025 10:00:00 h1 app: x`, hints).reported.wall.zone;
  process.env.TZ = "Europe/Berlin";
  const zones = [zoneOf("Jul  1"), zoneOf("Jan  5"), zoneOf("Jul  1", { defaultOffsetMinutes: -300 })];
  process.env.TZ = "UTC";
  t.deepEqual(zones, ["+02:00", "+01:00", "-05:00"]);
});
