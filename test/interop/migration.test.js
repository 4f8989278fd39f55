/** Runs the commands of docs/setup/migration.md, with the real journald, rsyslogd and logrotate. */
import { readFileSync, statSync } from "node:fs";
import test from "ava";
import { CLI } from "../support/daemon.js";
import { needs } from "../support/peers.js";
import { bootHost, HOST_PEERS } from "../support/private-host.js";
import { waitFor } from "../support/wait.js";

const SYSLOG = "/var/log/syslog";
const SAMPLES = `logger -p auth.info -t sshd --id=7 'Accepted publickey'
  logger -p mail.err -t postfix/smtp 'caf\u00e9\ttab'
  logger -p cron.info -t CRON ' two spaces'`;
const SAMPLE_FILES = ["auth.log", "mail.log", "cron.log"].map((name) => `/var/log/${name}`);
const withoutTime = (line) => line.replace(/^\d{4}-\d\d-\d\dT[\d:]{8}\.\d{6}[+-]\d\d:\d\d /, "");

needs(test, ...HOST_PEERS)("the page leads from rsyslog to logweir and back, and no message is lost", async (t) => {
  const host = await bootHost(t);
  const config = readFileSync(host.path("/etc/rsyslog.conf"), "utf8");
  const log = async (text) => {
    await host.sh(`${SAMPLES}\nlogger ${text}`);
    await host.waitForLine(SYSLOG, new RegExp(` ${text}$`));
  };
  const rotate = () => host.sh("logrotate --force /etc/logrotate.d/rsyslog");
  await host.sh(`printf '#!/bin/sh\\nexec "${process.execPath}" "${CLI}" "$@"\\n' > /usr/local/bin/logweir
    chmod +x /usr/local/bin/logweir`);
  await log("under rsyslog");
  await host.sh("systemctl is-active rsyslog");

  t.regex(await host.follow("Check the config"), /Verdict on migration: ready.*\/var\/log\/auth\.log/s);
  await host.follow("Switch");
  // It was logged while neither daemon ran.
  await host.waitForLine(SYSLOG, /Stopped rsyslog.service, status 0$/);
  await host.follow("Point logrotate at whichever logger runs");
  t.regex(await host.follow("See that it works"), /imuxsock/);
  await host.waitForLine(SYSLOG, / root: hello from logweir$/);
  await log("under logweir");
  for (const file of SAMPLE_FILES) {
    const [theirs, ours, ...more] = await waitFor(
      () => host.lines(file).length >= 2 && host.lines(file).map(withoutTime),
    );
    t.deepEqual([ours, more], [theirs, []]);
  }

  await host.sh("systemctl reload logweir; systemctl restart logweir");
  await host.waitForLine(SYSLOG, /Stopped logweir.service, status 0$/);
  const before = statSync(host.path(SYSLOG));
  await rotate();
  await host.waitForLine(SYSLOG, /reopened its files/);
  const { mode, uid, gid } = before;
  t.like(statSync(host.path(SYSLOG)), { mode, uid, gid });

  await host.follow("Go back");
  await host.waitForLine(SYSLOG, /Stopped logweir.service, status 0$/);
  await log("under rsyslog again");
  await t.throwsAsync(host.sh("systemctl is-active logweir"));
  const texts = [...host.lines(`${SYSLOG}.1`), ...host.lines(SYSLOG)].flatMap((line) => line.match(/under .*/) ?? []);
  t.deepEqual(texts, ["under rsyslog", "under logweir", "under rsyslog again"]);
  await rotate();

  t.is(readFileSync(host.path("/etc/rsyslog.conf"), "utf8"), config);
  t.is(host.stderr, "");
});
