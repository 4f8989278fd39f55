/** Each is a file of this folder. */
export const COMMANDS = {
  check: "Report every problem in a config",
  explain: "Show what a config does with a message, without writing anything",
  status: "Show the counts and state of each input, queue and action",
  reload: "Check the config and swap it in, without losing a message",
  tail: "Follow the messages that the running daemon receives",
  search: "Find lines in the files that a config writes, and in their archives",
  send: "Log a message, or standard input",
  queue: "List, dump or verify disk queues",
  ports: "List the serial ports",
  console: "Watch a serial port that the daemon is logging, or type into it",
  probe: "Listen to a serial port and find its settings",
  service: "Print a systemd unit for this installation",
  demo: "Run a small config in a local folder, as any user",
} as const;

export type CommandName = keyof typeof COMMANDS;
