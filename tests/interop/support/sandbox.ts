// The real `shoplatch sandbox`, for a check to start and stop.

import { binary, type Running, start } from "./process.ts";

export interface Sandbox extends Running {
  /** The functions and the page. */
  url: string;
  /** The simulated platforms: `https://{host}/{path}` is at `{platforms}/{host}/{path}`. */
  platforms: string;
  /** DynamoDB, and stand-ins for the other AWS services. */
  aws: string;
  table: string;
}

export interface Options {
  /** Free ports are picked without it. */
  port?: number;
  /** More arguments, such as `--forward-to URL`. Without `--data`, nothing is kept. */
  args?: string[];
  /** Another binary than the workspace's debug build. */
  command?: string;
  cwd?: string;
  env?: Record<string, string>;
}

export async function startSandbox(options: Options = {}): Promise<Sandbox> {
  const { port = 0, args = [], command = binary("shoplatch"), cwd, env } = options;
  const storage = args.includes("--data") ? [] : ["--memory"];
  const running = start(command, ["sandbox", "--port", `${port}`, ...storage, ...args], {
    cwd,
    env,
  });
  const url = await running.printed(/http:\/\/localhost:\d+(?=\D)/);
  const info = await fetch(`${url}/sandbox/info`);
  return { ...(await info.json()), ...running };
}
