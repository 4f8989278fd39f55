/**
 * The cases of the matrix. A name says all about one: SOURCE,LOAD,PART.FAULT.GUARD[,PART.FAULT.GUARD],EVENT, as in
 * `relp,burst,file.hangs.none,tcp.refuses.disk,kill`. A guard is what the config gives the part against its fault.
 */

export const SOURCES = ["local", "udp", "tcp", "relp", "file", "serial"];
export const FAULTS = ["refuses", "hangs", "slow", "full", "rejects"];
/** `reload` adds an action. `rewrite` is a reload that also changes every action. */
export const EVENTS = ["none", "hup", "reload", "rewrite", "term", "kill"];
/** A burst fills a small queue. A flood also fills the buffer of an action that has no queue. */
const LOADS = ["burst", "flood"];

const QUEUES = ["none", "memory", "assisted", "disk"];
const GUARDS = [...QUEUES, "fallback", "memory+fallback"];
const DISK_FAULTS = ["refuses", "hangs", "slow", "full"];
const PEER_FAULTS = ["refuses", "hangs", "slow"];
const MOUNTS = ["root", "/dev/fuse", "unshare", "nsenter"];

export const PARTS = {
  tcp: { faults: PEER_FAULTS, guards: GUARDS },
  relp: { faults: PEER_FAULTS, guards: GUARDS },
  program: { faults: PEER_FAULTS, guards: GUARDS },
  pipe: { faults: PEER_FAULTS, guards: ["none", "memory", "fallback"], needs: ["mkfifo"] },
  http: { faults: ["rejects"], guards: QUEUES },
  file: { faults: DISK_FAULTS, guards: GUARDS, needs: MOUNTS },
  dynamic: { faults: DISK_FAULTS, guards: ["none", "disk"], needs: MOUNTS },
  spool: { faults: DISK_FAULTS, guards: ["disk"], needs: MOUNTS },
  jail: { faults: ["hangs"], guards: ["none"], needs: MOUNTS },
};

/** Gives a function that picks one of a list. */
function picker(seed) {
  let state = seed;
  return (choices) => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
    return choices[Math.floor((state / 2 ** 32) * choices.length)];
  };
}

function sickPart(pick, fault) {
  const kind = pick(Object.keys(PARTS).filter((one) => PARTS[one].faults.includes(fault)));
  const { guards } = PARTS[kind];
  // Most actions in real configs have no queue.
  return `${kind}.${fault}.${pick([guards[0], ...guards])}`;
}

/** The names of every source with every fault and event, once with one sick part and once with two. */
export function allCases(seed) {
  const pick = picker(seed);
  const names = [];
  for (const source of SOURCES) {
    for (const fault of FAULTS) {
      for (const events of [["none"], ["hup"], ["reload", "rewrite"], ["term"], ["kill"]]) {
        for (const faults of [[fault], [fault, pick(["refuses", "hangs", "hangs", "slow", "full"])]]) {
          const load = source === "serial" ? "burst" : pick(["burst", "burst", "burst", "flood"]);
          names.push([source, load, ...faults.map((one) => sickPart(pick, one)), pick(events)].join());
        }
      }
    }
  }
  return names;
}

/** A few cases that between them have every source, load, part, fault, guard and event. */
export function sampleCases(seed) {
  const traitsOf = (name) => {
    const { source, load, parts, event } = parseCase(name);
    return [`from ${source}`, load, `on ${event}`, ...parts.flatMap(({ kind, fault, guard }) => [kind, fault, guard])];
  };
  const names = allCases(seed);
  const missing = new Set(names.flatMap(traitsOf));
  const gain = (name) => new Set(traitsOf(name).filter((trait) => missing.has(trait))).size;
  const sample = [];
  while (missing.size > 0) {
    sample.push(names.reduce((best, name) => (gain(name) > gain(best) ? name : best)));
    for (const trait of traitsOf(sample.at(-1))) missing.delete(trait);
  }
  // Floods are costly, and one is enough here.
  const kept = sample.findLast((name) => parseCase(name).load === "flood");
  return sample.map((name) => (name === kept ? name : name.replace(",flood,", ",burst,")));
}

function oneOf(choices, word, what) {
  if (!choices.includes(word)) throw new Error(`"${word}" is not ${what}; there are: ${choices.join(", ")}`);
  return word;
}

function parsePart(text, index) {
  const [kind, fault, guard] = text.split(".");
  const { faults, guards } = PARTS[oneOf(Object.keys(PARTS), kind, "a part")];
  oneOf(faults, fault, `a fault of ${kind}`);
  oneOf(guards, guard, `a guard of ${kind}`);
  const queue = ["memory", "assisted", "disk"].find((type) => guard.startsWith(type));
  return { name: `sick${index + 1}`, kind, fault, guard, queue, hasFallback: guard.endsWith("fallback") };
}

export function parseCase(name) {
  const [source, load, ...rest] = name.split(",");
  return {
    source: oneOf(SOURCES, source, "a source"),
    load: oneOf(LOADS, load, "a load"),
    event: oneOf(EVENTS, rest.pop(), "an event"),
    parts: rest.map(parsePart),
  };
}

/** What a case needs of the machine, in the words of `needs`. */
export function needsOf(name) {
  return [...new Set(["python3", ...parseCase(name).parts.flatMap(({ kind }) => PARTS[kind].needs ?? [])])];
}
