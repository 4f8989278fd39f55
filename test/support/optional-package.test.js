import test from "ava";
import { importOptional, requireOptional } from "../../dist/support/optional-package.js";

const ABSENT = /^the optional package no-such-one is not installed; install it with: npm install .* 'no-such-one@/;

test("a package that is missing gets the command that installs it", async (t) => {
  t.throws(() => requireOptional("no-such-one"), { message: ABSENT });
  await t.throwsAsync(
    importOptional("no-such-one", () => import("no-such-one")),
    { message: ABSENT },
  );
});

test("a package that is broken says why, and names the version to install", async (t) => {
  await t.throwsAsync(
    importOptional("pg", () => Promise.reject(new Error("bad ELF header\nat line 1"))),
    { message: /pg cannot be loaded \(bad ELF header\); install it with: npm install .* 'pg@\^8\./ },
  );
});
