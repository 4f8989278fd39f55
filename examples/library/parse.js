import { parseSyslog } from "logweir";

const { facility, severity, time, hostname, appName, text } = parseSyslog(
  "<165>1 2026-03-07T09:00:01Z db1 shop 77 ORDER - order placed",
);
console.log(`${facility}.${severity} ${time.toISOString()} ${hostname} ${appName}: ${text}`);
