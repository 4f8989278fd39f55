// Makes a built checkout ready for packing. It is part of `prepare`, because npm runs no `prepack` for a git URL.
import { spawnSync } from "node:child_process";
import { copyFileSync, existsSync, mkdirSync, readdirSync, rmSync } from "node:fs";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

const BUILT = "build/Release/logweir.node";
const PREBUILDS = `prebuilds/${process.platform}-${process.arch}`;

// tsc leaves behind what it made from a source that has since gone.
for (const file of readdirSync("dist", { recursive: true }).filter((name) => name.endsWith(".d.ts"))) {
  const stem = file.slice(0, -".d.ts".length);
  if (!existsSync(`src/${stem}.ts`))
    for (const ending of [".js", ".d.ts"]) rmSync(`dist/${stem}${ending}`, { force: true });
}

rmSync(PREBUILDS, { recursive: true, force: true });
if (existsSync(BUILT)) {
  mkdirSync(PREBUILDS, { recursive: true });
  copyFileSync(BUILT, `${PREBUILDS}/logweir.node`);
  // Without strip, the file is only larger.
  spawnSync("strip", ["--strip-unneeded", "--remove-section=.comment", `${PREBUILDS}/logweir.node`]);
} else if (process.platform === "linux") {
  console.error("logweir: this package has no prebuilt addon");
}
