// Reads each shop's token through the npm package, first from the API and then from its cache.
// The arguments are the API's address and the shops' hosts.

import { Shoplatch } from "shoplatch";

const CACHED_PASSES = 20;

const [url, ...hosts] = process.argv.slice(2);
// With credentials it signs each request, as it does for a deployed stack.
const credentials = { accessKeyId: "local", secretAccessKey: "local" };
const latch = new Shoplatch({ url, credentials, region: "us-east-1" });

/** Reads every token once, and adds the microseconds that each took to `times`. */
async function readAll(times: number[]): Promise<string[]> {
  const tokens: string[] = [];
  for (const host of hosts) {
    const started = performance.now();
    const token = await latch.shop("shopify", host).token();
    times.push((performance.now() - started) * 1000);
    tokens.push(token.access_token);
  }
  return tokens;
}

async function measure(): Promise<void> {
  const first: number[] = [];
  const cached: number[] = [];
  let tokens = await readAll(first);
  for (let pass = 0; pass < CACHED_PASSES; pass++) tokens = await readAll(cached);
  console.log(JSON.stringify({ tokens, first, cached }));
}

void measure();
