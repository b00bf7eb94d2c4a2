// Child processes: where the binaries are, and how a server is started and stopped.

import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";

export const root = path.resolve(import.meta.dirname, "../../..");
export const target = path.resolve(root, process.env.CARGO_TARGET_DIR ?? "target");

/** A binary of the workspace, as `cargo build` left it. */
export function binary(name: string): string {
  return path.join(target, "debug", name);
}

/** Static credentials, so that no AWS tool goes looking for real ones. */
export const localAws = {
  AWS_REGION: "us-east-1",
  AWS_ACCESS_KEY_ID: "local",
  AWS_SECRET_ACCESS_KEY: "local",
  AWS_EC2_METADATA_DISABLED: "true",
};

export interface Options {
  cwd?: string;
  env?: Record<string, string>;
}

export interface Running {
  /** All that it has printed so far, on either stream. */
  output(): string;
  /** Waits for it to print `pattern`. Stops it and fails if that does not happen. */
  printed(pattern: RegExp): Promise<string>;
  stop(): Promise<void>;
}

export function start(command: string, args: string[], options: Options = {}): Running {
  const child = spawn(command, args, { ...settings(options), stdio: ["ignore", "pipe", "pipe"] });
  const end = () => child.kill();
  process.once("exit", end);

  let output = "";
  let ended = false;
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding("utf8").on("data", (text) => {
      output += text;
    });
  }
  const closed = once(child, "close")
    .catch((error) => {
      output += error;
    })
    .finally(() => {
      ended = true;
      process.off("exit", end);
    });

  async function stop() {
    end();
    await closed;
  }

  async function printed(pattern: RegExp) {
    try {
      return await until(`${command} to print ${pattern}`, () => {
        const found = output.match(pattern)?.[0];
        if (ended && !found) throw new Error(`${command} has ended`);
        return found;
      });
    } catch (cause) {
      await stop();
      throw new Error(`${cause}. Its output:\n${output}`);
    }
  }

  return { output: () => output, printed, stop };
}

/** Runs a command to its end, and gives its standard output. Fails unless it exits with 0. */
export async function run(command: string, args: string[], options: Options = {}): Promise<string> {
  return (await promisify(execFile)(command, args, settings(options))).stdout;
}

/** Asks again until `look` finds something, for at most a minute. */
export async function until<T>(
  what: string,
  look: () => T | undefined | Promise<T | undefined>,
): Promise<T> {
  const deadline = Date.now() + 60_000;
  while (Date.now() < deadline) {
    const found = await look();
    if (found !== undefined) return found;
    await sleep(25);
  }
  throw new Error(`Gave up waiting for ${what}`);
}

/** The developer's own AWS and Shoplatch settings are kept from every child. */
function settings({ cwd = root, env }: Options) {
  const inherited = Object.entries(process.env).filter(([name]) => !/^(AWS|SHOPLATCH)_/.test(name));
  return { cwd, env: { ...Object.fromEntries(inherited), ...localAws, ...env } };
}
