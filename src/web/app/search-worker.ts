import { marksOf } from "./model/marks.js";
import type { Search } from "./model/matcher.js";

self.onmessage = ({ data: { regexes, rows } }: MessageEvent<Search>) =>
  postMessage(rows.map((row) => marksOf(regexes, row)));
postMessage("ready");
