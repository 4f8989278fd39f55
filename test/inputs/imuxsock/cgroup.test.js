import test from "ava";
import { readCgroup } from "../../../dist/inputs/imuxsock/cgroup.js";

const ID = "0123456789abcdef".repeat(4);

test("finds the outermost unit and container", (t) => {
  for (const [cgroup, unit, container] of [
    ["/", undefined, undefined],
    ["/system.slice/ssh.service", "ssh.service", undefined],
    ["/user.slice/user-1000.slice/user@1000.service/app.slice/ssh.service", "user@1000.service", undefined],
    [`/system.slice/docker-${ID}.scope`, `docker-${ID}.scope`, ID],
    [`/docker/${ID}/system.slice/ssh.service`, undefined, ID],
    [`/kubepods/burstable/pod1/${ID}`, undefined, ID],
    [`/machine.slice/libpod-${ID}.scope/container`, `libpod-${ID}.scope`, ID],
    [`/machine.slice/libpod-conmon-${ID}.scope`, `libpod-conmon-${ID}.scope`, undefined],
    [`/lxc.payload.web/docker/${ID}`, undefined, "web"],
    ["/machine.slice/machine-db\\x2d1.scope/payload", "machine-db\\x2d1.scope", "db-1"],
    ["/machine.slice/systemd-nspawn@mail.service/payload", "systemd-nspawn@mail.service", "mail"],
  ]) {
    t.deepEqual(readCgroup(`0::${cgroup}\n`), { cgroup, unit, container });
  }
});

test("reads cgroup v1, and nothing", (t) => {
  t.is(readCgroup("3:cpu:/other\n1:name=systemd:/system.slice/cron.service\n0::/\n").unit, "cron.service");
  t.deepEqual(readCgroup(""), { cgroup: undefined, unit: undefined, container: undefined });
});
