// Builds what `npm pack` takes: dist/ and the licences.

import { execFileSync } from "node:child_process";
import { copyFileSync, rmSync } from "node:fs";
import { fileURLToPath } from "node:url";
import "./generate.ts";

process.chdir(fileURLToPath(new URL(".", import.meta.url)));
rmSync("dist", { recursive: true, force: true });
execFileSync("tsc", { stdio: "inherit", shell: process.platform === "win32" });
for (const licence of ["LICENSE-MIT", "LICENSE-APACHE"]) {
  copyFileSync(`../${licence}`, licence);
}
