// Writes the sample events again: `cargo build && npm run samples`.
//
// Cookies and stored events are sealed, so those come from the real functions.

import assert from "node:assert/strict";
import { createHash, createHmac } from "node:crypto";
import { writeFile } from "node:fs/promises";
import apps from "../sandbox/assets/apps.json" with { type: "json" };
import { eventRecords } from "../tests/interop/support/aws.ts";
import { gatewayEvent, type Request } from "../tests/interop/support/gateway.ts";
import { type Platform, platforms, suffixes } from "../tests/interop/support/merchant.ts";
import { type Sandbox, startSandbox } from "../tests/interop/support/sandbox.ts";
import { invoke, sandboxPort, startWatch } from "../tests/interop/support/watch.ts";

type Fields = Record<string, string>;

/** What differs between the platforms. One without a launch or webhooks has no such entry. */
interface Dialect {
  launch?: Fields;
  callback(state: string): Fields;
  webhook?(shop: string, mac: Buffer): Fields;
}

/** The functions judge freshness by the request's time, so a sample never grows stale. */
const time = new Date("2026-01-15T12:00:00Z");
const timestamp = `${time.getTime() / 1000}`;
const code = "sample-code";
const topic = "orders/create";
const order = '{"id":9007199254740993,"currency":"USD","total_price":"42.00"}';
const deliveryId = "5d1c1c4e-7b0a-4a53-9d5e-3f6a8c2b9e10";
const host = btoa("admin.shopify.com/store/sample").replaceAll("=", "");
const host_url = "https://admin.easystore.co";
const shopline = { appkey: apps.shopline.client_id, timestamp: `${time.getTime()}` };

const dialects: Record<Platform, Dialect> = {
  shopify: {
    launch: { host, timestamp },
    callback: (state) => ({ code, host, state, timestamp }),
    webhook: (shop, mac) => ({
      "x-shopify-hmac-sha256": mac.toString("base64"),
      "x-shopify-shop-domain": shop,
      "x-shopify-topic": topic,
      "x-shopify-triggered-at": time.toISOString(),
      "x-shopify-webhook-id": deliveryId,
    }),
  },
  shoplazza: {
    launch: { install_from: "app_store", store_id: "1001" },
    callback: (state) => ({ code, state }),
    webhook: (shop, mac) => ({
      "x-shoplazza-deduplication-id": deliveryId,
      "x-shoplazza-hmac-sha256": mac.toString("base64"),
      "x-shoplazza-shop-domain": shop,
      "x-shoplazza-topic": topic,
    }),
  },
  shopbase: {
    launch: { timestamp },
    callback: () => ({ code, timestamp }),
    webhook: (shop, mac) => ({
      "x-shopbase-hmac-sha256": mac.toString("base64"),
      "x-shopbase-shop-domain": shop,
      "x-shopbase-topic": topic,
    }),
  },
  easystore: {
    launch: { host_url, timestamp },
    callback: () => ({ code, host_url, timestamp }),
    webhook: (shop, mac) => ({
      "easystore-hmac-sha256": mac.toString("hex"),
      "easystore-shop-domain": shop,
      "easystore-topic": "order/create",
    }),
  },
  shopline: {
    launch: shopline,
    callback: (customField) => ({ ...shopline, code, customField }),
    webhook: (shop, mac) => ({
      "x-shopline-api-version": "v20260601",
      "x-shopline-hmac-sha256": mac.toString("hex"),
      "x-shopline-shop-domain": shop,
      "x-shopline-topic": topic,
      "x-shopline-webhook-id": deliveryId,
    }),
  },
  "shopify-legacy": {
    callback: () => ({ t: "sample-t", timestamp }),
  },
};

async function writeSamples(sandbox: Sandbox, platform: Platform) {
  const { launch, callback, webhook } = dialects[platform];
  const shop = `sample${suffixes[platform]}`;
  const named: Fields = platform === "shopline" ? { handle: "sample" } : { shop };
  const earlier = (await eventRecords(sandbox)).length;

  async function sample(job: string, request: Request) {
    const reply = await invoke(
      job,
      await write(`${job}-${platform}`, gatewayEvent({ ...request, time })),
    );
    assert.ok(reply.statusCode < 400, `${job} on ${platform}: ${reply.body}`);
    return reply;
  }

  const begun = await sample(
    "install",
    launch
      ? { path: `/${platform}/install`, query: signed(platform, { ...named, ...launch }) }
      : { path: `/${platform}/connect`, query: `shop=${shop}` },
  );
  const asked = new URLSearchParams(begun.headers.location.split("?")[1]);
  const state = asked.get("state") ?? asked.get("customField") ?? "";
  await sample("callback", {
    path: `/${platform}/callback`,
    query: signed(platform, { ...named, ...callback(state) }),
    cookies: begun.cookies.map((cookie: string) => cookie.split(";")[0]),
  });
  if (webhook) {
    const headers = webhook(shop, hmac(platform, order));
    await sample("webhook", { method: "POST", path: `/${platform}/webhook`, headers, body: order });
  }
  const link = JSON.stringify({ platform, shop, reference: "account-42" });
  await sample("api", { method: "POST", path: "/api/links", body: link });
  await write(`relay-${platform}`, { Records: (await eventRecords(sandbox)).slice(earlier) });
}

/** No value here holds a character on whose escaping the platforms differ. */
function signed(platform: Platform, fields: Fields): string {
  const lines = Object.entries(fields)
    .map(([key, value]) => `${key}=${value}`)
    .sort();
  const query = new URLSearchParams(fields);
  if (platform === "shopify-legacy") {
    const message = apps[platform].client_secret + lines.join("");
    query.set("signature", createHash("md5").update(message).digest("hex"));
  } else {
    const name = platform === "shopline" ? "sign" : "hmac";
    query.set(name, hmac(platform, lines.join("&")).toString("hex"));
  }
  query.sort();
  return query.toString();
}

function hmac(platform: Platform, message: string): Buffer {
  return createHmac("sha256", apps[platform].client_secret).update(message).digest();
}

async function write(name: string, event: object): Promise<string> {
  const file = `${import.meta.dirname}/${name}.json`;
  await writeFile(file, `${JSON.stringify(event, null, 2)}\n`);
  return file;
}

const sandbox = await startSandbox({ port: sandboxPort });
const watch = await startWatch();
for (const platform of platforms) {
  await writeSamples(sandbox, platform);
}
await watch.stop();
await sandbox.stop();
