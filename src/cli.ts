#!/usr/bin/env node
// Without a listener, SIGUSR1 opens Node's inspector. That is why this file has no static import.
process.on("SIGUSR1", () => undefined);

const { main } = await import("./cli/main.js");
await main(process.argv.slice(2));

export {};
