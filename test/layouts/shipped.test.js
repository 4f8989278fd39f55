import test from "ava";
import fc from "fast-check";
import { shippedLayoutNames } from "../../dist/layouts/catalog.js";
import { mutated } from "../support/mutation.js";
import { runs } from "../support/property.js";
import { SAMPLES } from "./samples.js";
import { placed, readerOf } from "./support.js";

/** A row of 13 March 2026. */
const at = (clock, rest) => `2026-03-13T${clock}+00:00,${rest}`;

const ROWS = {
  "avaya-ipo": [
    at("10:15:02", "72,4,out,204,2025550143,T9001,,true"),
    at("10:20:40", "185,7,in,210,2025550117,T9002,,true"),
    at("10:31:09", "44,2,internal,204,,,,true"),
  ],
  "avaya-cm-expanded": [
    at("10:14:48", "72,,out,4204,2025550143,801,4711,true"),
    at("10:20:54", "186,,in,4210,2025550117,,,true"),
    at("10:31:18", "42,,internal,4204,,,,true"),
  ],
  "panasonic-a": [
    at("10:14:48", "72,,out,204,2025550143,01,4711,true"),
    at("10:20:55", "185,7,in,210,2025550117,02,,true"),
    at("13:32:00", "0,,internal,204,,,,"),
  ],
  "panasonic-c": [
    at("10:14:48", "72,,out,204,2025550143,0001,4711,true"),
    at("10:20:55", "185,7,in,210,2025550117,0002,,true"),
    at("13:32:00", "0,,internal,204,,,,"),
  ],
  mitel: [
    at("10:15:00", "400,,out,4204,2025550143,T012,4711,true"),
    at("10:20:00", "185,7,in,4210,2025550117,T003,,true"),
    at("13:31:00", "44,2,internal,4204,,,,true"),
  ],
  "nec-sl": [
    at("10:15:00", "72,,out,204,2025550143,001,4711,true"),
    at("10:20:00", "185,,in,210,2025550117,002,,true"),
    at("10:31:00", "0,,in,,2025550128,002,,false"),
  ],
  "nec-neax": [
    at("10:15:02", "72,,out,204,2025550143,003,,true"),
    at("10:20:40", "185,,in,210,2025550117,001,,true"),
    at("10:31:09", "44,,internal,204,,,,true"),
  ],
  "nortel-norstar": [
    at("10:15:02", "72,,out,204,2025550143,0003,,true"),
    at("10:20:40", "185,7,in,210,,0001,,true"),
    at("10:31:09", "0,25,in,,,0002,,false"),
  ],
  "siemens-hipath": [
    at("10:15:02", "72,,out,204,2025550143,1,4711,true"),
    at("10:20:40", "185,7,in,210,2025550117,2,,true"),
    at("10:31:34", "0,25,in,210,2025550128,2,,false"),
  ],
  "toshiba-ctx": [
    at("10:15:02", "72,,out,204,2025550143,T00100300,,true"),
    at("10:20:40", "185,,in,210,2025550117,T00200100,,true"),
    at("10:27:30", "750,,out,215,2025550128,A00100400,,true"),
  ],
  "asterisk-csv": [
    at("10:14:58", "72,4,out,204,2025550143,,,true"),
    at("10:20:40", "0,25,in,210,2025550117,,,false"),
    at("10:31:07", "44,2,internal,204,,,,true"),
  ],
  "3cx": [
    at("10:14:58", "72,4,out,204,2025550143,10001,,true"),
    at("10:20:33", "185,7,in,210,2025550117,10001,,true"),
    at("10:31:09", "0,21,internal,204,,,,false"),
  ],
};

const sample = (name, index, ...changes) =>
  changes.reduce((record, [from, to]) => record.replace(from, to), SAMPLES[name][index]);
const mitel = (texts) => placed({ 2: "03/13", ...texts });
const norstar = (...lines) => ["-------- 03/13/26 10:15:02   LINE = 0003   STN = 204", ...lines].join("\r\n");

/** Other records of each layout's table, with their rows. A record without one is no call. */
const OTHERS = {
  "avaya-ipo": [
    ["Call Start,Connected Time,Ring Time,Caller,Direction,Called Number,Dialled Number,,,,,,,,,,"],
    [
      '2026/03/13 10:20:40,00:00:00,31,+4930123@192.0.2.7,I,5550100,5550100,88,0,7,1,T9002,"Line,E210,Desk,0,0',
      at("10:20:40", "0,31,in,210,+4930123,T9002,88,false"),
    ],
    [sample("avaya-ipo", 1, ["E210", "V9501"], ["2025550117", ""]), at("10:20:40", "185,7,in,,,T9002,,true")],
    [sample("avaya-ipo", 2, [",O,210,210,,1,", ",I,210,210,,I,"]), ROWS["avaya-ipo"][2]],
  ],
  "avaya-cm-expanded": [
    ["03 13"],
    [sample("avaya-cm-expanded", 1, [" 9 ", " 6 "])],
    [sample("avaya-cm-expanded", 1, ["0031", "1235"]), at("09:00:30", "5010,,in,4210,2025550117,,,true")],
    [sample("avaya-cm-expanded", 1, ["0031", "9999"]), ",,,in,4210,2025550117,,,"],
    [sample("avaya-cm-expanded", 1, ["0031 9", "0003 H"]), at("10:24:00", "0,18,in,4210,2025550117,,,false")],
    [sample("avaya-cm-expanded", 1, ["0031 9", "0003 G"]), at("10:24:00", "0,18,in,4210,2025550117,,,true")],
    [sample("avaya-cm-expanded", 2, ["0007 0", "0007 C"]), at("10:31:18", "42,,,,,,,true")],
  ],
  "panasonic-a": [
    ["  Date     Time    Ext CO        Dial Number        Ring Duration  Acc code  CD"],
    ["-".repeat(80)],
    ["AT"],
    ...["LOG IN", "Check in", "Timed Reminder/Start"].map((event) => [`03/13/26 10:16AM   204    ${event}`]),
    [sample("panasonic-a", 0, ["10:16AM", "12:00AM"]), "2026-03-12T23:58:48+00:00,72,,out,204,2025550143,01,4711,true"],
    [sample("panasonic-a", 2, ["03/13/26 01:32PM", " 3/13/26 12:05PM"]), at("12:05:00", "0,,internal,204,,,,")],
    [sample("panasonic-a", 0, ["2025550143", "*67P#011=X"]), at("10:14:48", "72,,out,204,*67P#011=X,01,4711,true")],
    [sample("panasonic-a", 1, ["2025550117     ", "ALEX 2025550117"]), ROWS["panasonic-a"][1]],
    [sample("panasonic-a", 1, ["2025550117", "Private   "]), at("10:20:55", "185,7,in,210,,02,,true")],
    [sample("panasonic-a", 1, ["00:03'05", "00:00'00"]), at("10:24:00", "0,7,in,210,2025550117,02,,false")],
    [
      sample("panasonic-a", 1, ["03/13/26 10:24AM", "******** *******"], ["0'07 00:03'05", "*'** **:**'**"]),
      ",,,in,210,2025550117,02,,",
    ],
  ],
  "panasonic-c": [["03/13/26 10:16AM   204      LOG OUT"]],
  mitel: [
    [" 03/13 10:20  LINK 2 DOWN"],
    [
      mitel({ 8: "12:05A", 15: "00:00:00", 24: "X003", 30: "***", 62: "ATT1" }),
      at("00:05:00", "0,,in,ATT1,,X003,,false"),
    ],
    [mitel({ 8: "10:15", 24: "4204", 34: "555", 60: "B", 62: "T001" }), at("10:15:00", "0,,out,4204,555,T001,,false")],
    [mitel({ 8: "10:15", 15: "00:00:09", 24: "T003", 34: "555", 62: "T001" }), at("10:15:00", "9,,,,555,T003,,true")],
    [
      mitel({ 8: "10:15", 15: "0101:00:09", 26: "4204123", 39: "555", 65: "A", 67: "T0012" }),
      at("10:15:00", "363609,,out,4204123,555,T0012,,true"),
    ],
    [
      mitel({ 8: "10:15:07", 18: "0000:00:09", 29: "T0012", 37: "0004", 42: "555", 70: "4204123" }),
      at("10:15:07", "9,4,in,4204123,,T0012,,true"),
    ],
    [sample("mitel", 1, ["10:20", "10:20:07"]), at("10:20:07", "185,7,in,4210,2025550117,T003,,true")],
  ],
  "nec-sl": [
    ["CLASS TIME    LINE     DURATION STATION    DIALLED No./CLI      ACCOUNT"],
    ...["BFL ", "ALB ", "BRD ", "NEXT"].map((word) => [sample("nec-sl", 0, ["POT ", word])]),
    [sample("nec-sl", 0, ["POT  ", "IVOTP"]), ROWS["nec-sl"][0]],
    [sample("nec-sl", 0, ["POT ", "PTRS"]), at("10:15:00", "72,,,204,2025550143,001,4711,true")],
    [
      placed({ 1: "ICM", 6: "10:15", 23: "00:00:09", 32: "Desk 4", 43: "210" }),
      at("10:15:00", "9,,internal,Desk 4,,,,true"),
    ],
  ],
  "nec-neax": [
    [sample("nec-neax", 0, ["KA", "KH"])],
    [SAMPLES["nec-neax"][0].slice(0, 71), ROWS["nec-neax"][0]],
    ...["2526", ""].map((years) => [
      sample("nec-neax", 0, ["03131015020313101614", "12312359300101000130"], [/2626$/, years]),
      "2025-12-31T23:59:30+00:00,120,,out,204,2025550143,003,,true",
    ]),
  ],
  "nortel-norstar": [
    ["-------- 03/13/26 10:15:02 RECORD RESTART"],
    [norstar("00:00:00 BUSY"), at("10:15:02", "0,,in,204,,0003,,false")],
    [
      norstar("00:00:00 OUTGOING CALL", "  DIGITS DIALED  555", "00:00:20 ACCOUNT CODE  87", "01:00:02 TRANSFERRED"),
      at("10:15:02", "3602,,out,204,555,0003,87,true"),
    ],
    [norstar("00:00:00 OUTGOING CALL"), at("10:15:02", ",,out,204,,0003,,")],
  ],
  "siemens-hipath": [
    [sample("siemens-hipath", 2, [/1$/, "0"])],
    [sample("siemens-hipath", 1, [/ 1$/, "53"], ["0117", "????"]), at("10:20:40", "185,7,in,210,202555????,2,,true")],
  ],
  "toshiba-ctx": [
    ...[..."ITACM"].map((type) => [sample("toshiba-ctx", 0, ["N", type])]),
    [sample("toshiba-ctx", 0, ["T00100300", "DN210    "]), at("10:15:02", "72,,internal,204,,,,true")],
    [
      sample("toshiba-ctx", 1, [/^N/, "B"], ["00:03:05.0", " ".repeat(10)], [/\r.*/s, ""]),
      at("10:23:45", "0,,in,210,,T00200100,,false"),
    ],
    [sample("toshiba-ctx", 1, ["&", "&".padEnd(24)]), ROWS["toshiba-ctx"][1]],
    ["N 041 00     DN204   T001003 03/13 10:16:14 00:01:12.0 555", at("10:15:02", "72,,out,204,555,T001003,,true")],
  ],
  "asterisk-csv": [
    [`${sample("asterisk-csv", 0, [/^""/, '"a,1"'])},"17.4","x"`, at("10:14:58", "72,4,out,204,2025550143,,a,1,true")],
  ],
  "3cx": [["historyid,callid,duration,time-start"]],
};

test("each layout has samples", (t) => {
  t.deepEqual(shippedLayoutNames(), Object.keys(ROWS).sort());
});

for (const [name, rows] of Object.entries(ROWS)) {
  const values = name === "asterisk-csv" ? { extensions: "^[0-9]{3}$" } : {};

  test(`${name} reads its samples, also with blanks at their ends`, async (t) => {
    const read = await readerOf(name, values);
    for (const end of ["", " ".repeat(60)])
      t.deepEqual(
        SAMPLES[name].map((record) => read(record + end)),
        rows,
      );
    t.deepEqual(read.remarks, []);
  });

  test(`${name} reads its other records, and no alarm as a call`, async (t) => {
    const read = await readerOf(name, values);
    for (const [record, row] of [...OTHERS[name], ["*** ALARM 03/13 10:15 TRUNK 4 ***"]])
      t.is(read(record), row, record);
    t.false(read.remarks.some((text) => text.startsWith("cannot read")));
  });

  test(`${name} gives typed fields or none for a spoilt record`, async (t) => {
    const read = await readerOf(name, values);
    const typed = /^(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\+00:00)?,\d*,\d*,(in|out|internal|),/;
    const holds = (record) => typed.test(read(record) ?? ",,,,");
    t.notThrows(() => fc.assert(fc.property(mutated(SAMPLES[name]), holds), runs(300)));
  });
}

test("without a rule for extensions, Asterisk's direction is not guessed, and that is said once", async (t) => {
  const read = await readerOf("asterisk-csv");
  for (const _ of [1, 2]) t.is(read(SAMPLES["asterisk-csv"][0]), at("10:14:58", "72,4,,,,,,true"));
  t.is(read.remarks.length, 1);
  t.regex(read.remarks[0], /set extensions/);
});

const startOf = (row) => row.split(",")[0];

test("the order of day and month is a setting, and a date in the other order is not guessed", async (t) => {
  const record = (date) => sample("panasonic-a", 2, ["03/13/26", date]);
  for (const [dateOrder, date] of Object.entries({ mdy: "2026-01-02", dmy: "2026-02-01", ymd: "2001-02-26" })) {
    t.is(startOf((await readerOf("panasonic-a", { dateOrder }))(record("01/02/26"))), `${date}T13:32:00+00:00`);
  }
  const read = await readerOf("panasonic-a");
  t.is(read(record("13/03/26")), ",0,,internal,204,,,,");
  t.deepEqual(read.remarks, ['cannot read "13/03/26" as the date of a call; is dateOrder="mdy" right?']);
  t.is(startOf(read(record("02/29/26"))), "");
});

test("a missing year or day is the last that fits, unless the PBX's clock is only a little fast", async (t) => {
  const cases = [
    ["mitel", " 12/31 23:58  00:05:00 4204", "2027-01-01T00:03", "2026-12-31T23:58"],
    ["mitel", " 01/01 00:01  00:00:10 4204", "2026-12-31T23:59", "2027-01-01T00:01"],
    ["mitel", " 03/13 10:00  00:00:10 4204", "2026-12-20T05:00", "2026-03-13T10:00"],
    ["mitel", " 02/29 10:00  00:00:10 4204", "2026-03-01T05:00", "2024-02-29T10:00"],
    [
      "toshiba-ctx",
      sample("toshiba-ctx", 0, ["03/13 10:16:14", "01/01 00:00:12"]),
      "2027-01-01T00:00",
      "2026-12-31T23:59",
    ],
    ["avaya-cm-expanded", "0001 0030 0", "2027-01-01T00:01", "2026-12-31T23:58"],
    ["avaya-cm-expanded", "2359 0000 0", "2027-01-01T00:01", "2026-12-31T23:59"],
    ["avaya-cm-expanded", "0001 0000 0", "2026-12-31T23:59", "2027-01-01T00:01"],
    ["nec-sl", "POT  09:00 001        23:30:00", "2026-03-14T08:30", "2026-03-13T09:00"],
  ];
  for (const [name, record, arrival, start] of cases) {
    t.is(startOf((await readerOf(name))(record, `${arrival}:00Z`)), `${start}:00+00:00`, record);
  }
});

test("a header dates the backlog behind it, but not the calls that come later", async (t) => {
  const headers = { "avaya-cm-expanded": "03 10", "nec-sl": placed({ 61: "03/10/2026", 72: "PAGE 001" }) };
  for (const [name, header] of Object.entries(headers)) {
    const read = await readerOf(name);
    t.is(read(header), undefined);
    t.regex(read(SAMPLES[name][0]), /^2026-03-10T10:1/);
    t.regex(read(SAMPLES[name][0], "2026-03-13T15:00:00Z"), /^2026-03-13T10:1/);
  }
  const read = await readerOf("avaya-cm-expanded");
  read("03 13", "2026-03-13T23:59:00Z");
  t.regex(read("0001 0000 0", "2026-03-14T00:01:00Z"), /^2026-03-14T00:01/);
});

test("a call across a change of summer time begins at the right instant", async (t) => {
  const read = await readerOf("siemens-hipath", { timezone: "CET-1CEST,M3.5.0,M10.5.0/3" });
  const start = (end, arrival) => startOf(read(`${end}  1   204     00:10:00`, arrival));
  t.is(start("29.03.2603:05:00", "2026-03-29T01:05:01Z"), "2026-03-29T01:55:00+01:00");
  t.is(start("25.10.2602:05:00", "2026-10-25T00:05:01Z"), "2026-10-25T01:55:00+02:00");
  t.is(start("25.10.2602:05:00", "2026-10-25T01:05:01Z"), "2026-10-25T02:55:00+02:00");
});
