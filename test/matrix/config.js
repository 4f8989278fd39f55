const QUEUES = {
  memory: () => 'queue.type="LinkedList" queue.size="1000"',
  assisted: (name) => `queue.type="LinkedList" queue.size="1000" queue.filename="${name}" queue.saveOnShutdown="on"`,
  disk: (name) => `queue.type="Disk" queue.filename="${name}"`,
};

/** An action that writes into a folder of its name. */
function fileAction(name, template, more = "") {
  return `action(type="omfile" name="${name}" file="@DIR@/${name}/log" template="${template}" ${more})`;
}

export const fallbackOf = ({ name }) => `fallback-${name.at(-1)}`;

function sickAction(part, version) {
  const { name, action, padding = 0, queue, hasFallback } = part;
  const template = `${name}-${version}`;
  return [
    `template(name="${template}" type="string" string="${version.repeat(padding + 1)}%msg%\\n")`,
    `action(name="${name}" ${action} template="${template}" ${QUEUES[queue]?.(name) ?? ""})`,
    hasFallback ? fileAction(fallbackOf(part), "line", 'action.execOnlyWhenPreviousIsSuspended="on"') : "",
  ];
}

/**
 * Every message goes to each sick part, and then to the healthy file. Probes also go to a file of their own.
 * `change` is the event "reload" or "rewrite", for the config that it loads.
 */
export function configOf(sender, parts, change) {
  const version = change === "rewrite" ? "b" : "a";
  return [
    'global(workDirectory="@DIR@/work" maxMessageSize="64k" net.enableDNS="off")',
    'module(load="imuxsock" sysSock.name="@DIR@/log")',
    sender.config,
    ...new Set(parts.map(({ config }) => config ?? "")),
    `template(name="line" type="string" string="${version}%msg%\\n")`,
    change ? `if $programname == "nobody" then ${fileAction("added", "line")}` : "",
    ...parts.filter(({ action }) => action).flatMap((part) => sickAction(part, version)),
    fileAction("healthy", "line"),
    `if $programname == "probe" then ${fileAction("probes", "line")}`,
    "",
  ].join("\n");
}
