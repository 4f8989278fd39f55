/** The man pages, from the declarations of the commands and modules. */
import { BUILT_IN, loadModule, MODULE_NAMES } from "../../dist/config/registry.js";
import { VERSION } from "../../dist/support/version.js";
import { flatten, root } from "./commands.js";

const DOCS = "/usr/share/doc/logweir";

/** One line of text, in which nothing is a request to roff. */
function plain(text) {
  const escaped = text.replaceAll("\\", "\\e").replaceAll("-", "\\-").replace(/\s+/g, " ");
  return `\\&${escaped.replace(/`([^`]*)`/g, "\\fB$1\\fR").replace(/[^\0-\x7f]/gu, unicode)}`;
}

function unicode(character) {
  return `\\[u${character.codePointAt(0).toString(16).toUpperCase().padStart(4, "0")}]`;
}

const paragraph = (text) => `.PP\n${plain(text)}`;
const item = (term, text) => `.TP\n${plain(term)}\n${plain(text)}`;

function page(name, section, summary, date, sections) {
  const body = Object.entries(sections).flatMap(([heading, parts]) => [`.SH "${heading}"`, ...parts]);
  const title = `.TH ${name.toUpperCase()} ${section} ${date.toISOString().slice(0, 10)} "logweir ${VERSION}"`;
  return `${[title, ".nh", ".ad l", ".SH NAME", `${name} \\- ${summary}`, ...body].join("\n")}\n`;
}

function optionItem({ flags, value, help }) {
  return item([flags.map((flag) => `\`${flag}\``).join(", "), value?.toUpperCase() ?? ""].join(" "), help);
}

function commandParts({ words, usage, help, arguments: operands, options }) {
  return [
    `.SS "${words.join(" ")} ${usage}"`,
    plain(`${help}.`),
    ...operands.map((operand) => item(operand.name, operand.help)),
    ...options.filter(({ flags }) => !flags.includes("--help")).map(optionItem),
  ];
}

export function daemonPage(date) {
  return page("logweir", 8, "system logger that runs the configuration of rsyslog", date, {
    SYNOPSIS: [plain("`logweir` [FLAGS]"), ".br", plain("`logweir` COMMAND [--help] ...")],
    DESCRIPTION: [
      plain(`Without a command, logweir is the daemon. It takes the config, flags and signals of rsyslogd, and accounts
        for every message: each is delivered, waiting, or dropped for a reason that \`logweir status\` shows.`),
    ],
    FLAGS: root.options.map(optionItem),
    COMMANDS: root.commands.flatMap(flatten).flatMap(commandParts),
    SIGNALS: [
      item("`HUP`", "Reopens files, and reads certificates and lookup tables again."),
      item("`USR2`", "Reloads the config. One with errors changes nothing."),
      item("`USR1`", "Turns debugging output on or off."),
      item("`TERM`, `INT`, `QUIT`", "Drains the queues and exits."),
    ],
    FILES: [
      item("/etc/logweir.conf", "The config. If it does not exist, /etc/rsyslog.conf is read."),
      item("/run/logweir.ctl", "The control socket of the service."),
    ],
    "SEE ALSO": [plain(`\`logweir.conf\`(5), \`logger\`(1), \`systemd-journald\`(8), and the manual in ${DOCS}`)],
  });
}

function parameterItems(parameters = {}, where) {
  return Object.entries(parameters)
    .filter(([, { status }]) => status === undefined)
    .map(([name, { type, required, help }]) =>
      item(`\`${name}\` (${type}${required ? ", required" : ""}${where})`, help),
    );
}

function moduleParts({ name, help, moduleParameters, parameters }) {
  return [
    `.SS ${name}`,
    plain(`${help}${BUILT_IN.includes(name) ? " It is always loaded." : ""}`),
    ...parameterItems(moduleParameters, ", in module()"),
    ...parameterItems(parameters, ""),
  ];
}

export async function configPage(date) {
  const modules = await Promise.all(MODULE_NAMES.map(loadModule));
  return page("logweir.conf", 5, "configuration of logweir", date, {
    DESCRIPTION: [
      plain(`logweir reads /etc/logweir.conf or, if there is none, /etc/rsyslog.conf. The language is rsyslog's: selector
        lines, $Directives and RainerScript, in any mix. \`logweir check\` reports every problem in it, and
        \`logweir explain\` shows what it does with a message.`),
      paragraph(`This page lists the modules. The language is in ${DOCS}/config/configuration.md, and
        defaults, legacy names, globals and queues are in ${DOCS}/reference.`),
    ],
    EXAMPLE: [
      ".EX",
      ...[
        'module(load="imuxsock")',
        "auth,authpriv.*  /var/log/auth.log",
        'if $programname == "shop" then {',
        '  action(type="omfwd" target="loghost" protocol="tcp")',
        "}",
      ].map((line) => `\\&${line}`),
      ".EE",
    ],
    MODULES: modules.flatMap(moduleParts),
    "SEE ALSO": [plain("`logweir`(8)")],
  });
}
