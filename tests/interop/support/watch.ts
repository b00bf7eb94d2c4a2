// `cargo lambda watch` at the root, with the settings that ship in Cargo.toml.

import { once } from "node:events";
import { createServer } from "node:net";
import { type Running, run, start, until } from "./process.ts";

/** Those settings fix both: where watch listens, and where it looks for the sandbox. */
export const watchUrl = "http://localhost:9000";
export const sandboxPort = 4100;

const loopback = ["--invoke-address", "127.0.0.1"];

export async function startWatch(): Promise<Running> {
  // Fails if the port is taken, where the requests would otherwise go to whatever holds it.
  const probe = createServer().listen(Number(new URL(watchUrl).port), "127.0.0.1");
  await once(probe, "listening");
  await once(probe.close(), "close");

  const watch = start("cargo", ["lambda", "watch", ...loopback, "--ignore-changes"]);
  await watch.printed(/starting Runtime server/);
  await until("watch to listen", () => fetch(watchUrl).catch(() => undefined));
  return watch;
}

/** `cargo lambda invoke`, with the event in `file`. */
export async function invoke(job: string, file: string) {
  const args = ["lambda", "invoke", ...loopback, `shoplatch-${job}`, "--data-file", file];
  return JSON.parse(await run("cargo", args));
}
