// `cargo lambda watch` and the sample events, as docs/local-development.md describes them.

import assert from "node:assert/strict";
import { existsSync, readdirSync } from "node:fs";
import { after, afterEach, before, beforeEach, describe, test } from "node:test";
import { install, type Platform, platforms, suffixes } from "./support/merchant.ts";
import { type Running, root, run, until } from "./support/process.ts";
import { type Sandbox, startSandbox } from "./support/sandbox.ts";
import { invoke, sandboxPort, startWatch, watchUrl } from "./support/watch.ts";

const samples = readdirSync(`${root}/events`).filter((file) => file.endsWith(".json"));

test("there is a sample of every job, for every platform that has it", () => {
  const expected = ["api", "callback", "install", "relay", "webhook"]
    .flatMap((job) => platforms.map((platform) => `${job}-${platform}.json`))
    .filter((file) => file !== "webhook-shopify-legacy.json");
  assert.deepEqual(samples.toSorted(), [...expected, "refresh-schedule.json"].sort());
});

describe("cargo lambda watch", () => {
  let watch: Running | undefined;
  let sandbox: Sandbox;
  before(async () => {
    watch = await startWatch();
  });
  after(() => watch?.stop());
  // A fresh sandbox each time, so that no sample leans on another.
  beforeEach(async () => {
    sandbox = await startSandbox({ port: sandboxPort });
  });
  afterEach(() => sandbox?.stop());

  const read = async (path: string) => (await fetch(`${sandbox.url}${path}`)).json();

  // The 2009 scheme returns to its one registered URL, which is the sandbox's.
  for (const platform of platforms.filter((name) => name !== "shopify-legacy")) {
    test(`serves a whole install on ${platform}`, async () => {
      const shop = `demo${suffixes[platform]}`;
      const welcome = await install(watchUrl, platform, "demo");

      const body = JSON.stringify({ ticket: welcome.searchParams.get("ticket") });
      const identity = await fetch(`${watchUrl}/api/identify`, { method: "POST", body });
      assert.equal((await identity.json()).shop, shop);

      const path = `/api/shops/${platform}/${shop}/token`;
      const token = await (await fetch(`${watchUrl}${path}`)).json();
      assert.notDeepEqual(token.headers ?? {}, {});
      assert.deepEqual(token.headers, (await read(path)).headers, "the sandbox has the same table");
    });
  }

  test("routes a webhook, and lets no other site read a reply", async () => {
    const headers = { origin: "https://elsewhere.example" };
    const reply = await fetch(`${watchUrl}/shopify/webhook`, {
      method: "POST",
      headers,
      body: "{}",
    });
    assert.equal(reply.status, 401);
    assert.equal(reply.headers.get("access-control-allow-origin"), null);
  });

  for (const file of samples) {
    test(`events/${file} succeeds`, async () => {
      const [, job = "", platform] = file.match(/^(\w+)-(.*)\.json$/) ?? [];
      const shop = `/api/shops/${platform}/sample${suffixes[platform as Platform]}`;
      const reply = await invoke(job, `events/${file}`);
      switch (job) {
        case "install":
          assert.equal(reply.statusCode, 302, reply.body);
          assert.equal(new URL(reply.headers.location).origin, sandbox.platforms);
          break;
        case "callback":
          assert.equal(reply.statusCode, 302, reply.body);
          assert.equal((await read(shop)).status, "active");
          break;
        case "webhook":
          assert.equal(reply.statusCode, 200, reply.body);
          assert.match((await read(`${shop}/events`)).events[0].topic, /^orders?\/create$/);
          break;
        case "api":
          assert.equal(reply.statusCode, 200, reply.body);
          assert.equal(new URL(JSON.parse(reply.body).url).pathname, `/${platform}/connect`);
          break;
        case "refresh":
          assert.deepEqual([reply.failed, reply.remaining], [0, 0]);
          break;
        case "relay":
          assert.deepEqual(reply, { batchItemFailures: [] });
          await until("the event", () => sandbox.output().match(/shop\.installed/) ?? undefined);
          break;
        default:
          assert.fail(`${job} is not a job`);
      }
    });
  }
});

// `cargo lambda deploy` uploads the variables under `env`, `deploy` and `bin`, of the workspace, a
// package or CargoLambda.toml. Its dry run shows only some of them, so look at the sources.
test("no setting is where cargo lambda deploy would read it", async () => {
  const workspace = await run("cargo", ["metadata", "--no-deps", "--format-version", "1"]);
  const { metadata, packages } = JSON.parse(workspace);
  assert.deepEqual(Object.keys(metadata.lambda).sort(), ["build", "watch"]);
  for (const each of packages) {
    assert.equal(each.metadata?.lambda, undefined, each.name);
  }
  assert.ok(!existsSync(`${root}/CargoLambda.toml`));
});
