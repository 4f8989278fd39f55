import { throughput } from "../throughput.js";

export const DEBIAN_RULES = `
module(load="imuxsock" sysSock.name="@DIR@/log")
*.*;auth,authpriv.none -@DIR@/out/all-syslog
auth,authpriv.* @DIR@/out/all-auth
cron.* -@DIR@/out/cron
kern.* -@DIR@/out/kern
mail.* -@DIR@/out/mail
user.* -@DIR@/out/user
`;

export default {
  help: "One sender on the system socket, with Debian's rules",
  measure: (run) =>
    throughput(run, { config: DEBIAN_RULES, messages: 1_000_000, transport: "unix", targets: ["@DIR@/log"] }),
};
