// SHOPLINE's own library against the simulated SHOPLINE, which is then more than our reading of it.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { after, before, test } from "node:test";
import {
  CreateOauthTokenError,
  HttpResponseError,
  LogSeverity,
  RefreshTokenError,
  type Session,
  shoplineApi,
} from "@shoplineos/shopline-api-js";
import { registerRuntimeAdapter, standardizeHeaders } from "@shoplineos/shopline-api-js/runtime";
import axios from "axios";
import apps from "../../sandbox/assets/apps.json" with { type: "json" };
import { approve } from "./support/merchant.ts";
import { binary, run } from "./support/process.ts";
import { type Sandbox, startSandbox } from "./support/sandbox.ts";

const settings = {
  appKey: apps.shopline.client_id,
  appSecret: apps.shopline.client_secret,
  scopes: ["read_products", "read_store_information"],
  // A redirect URL that the sandbox's app has registered. Nothing needs to listen there.
  hostScheme: "http",
  hostName: "localhost:9000",
  isEmbeddedApp: true,
  logger: { level: LogSeverity.Error, log: () => {} },
};
const shopline = shoplineApi(settings);

let sandbox: Sandbox;
before(async () => {
  sandbox = await startSandbox();
  // The library asks for tokens through axios, and makes all other calls through its adapter.
  axios.interceptors.request.use((config) => {
    config.url = simulated(config.url ?? "").href;
    config.proxy = false;
    return config;
  });
  registerRuntimeAdapter({
    id: "simulator",
    runtimeString: () => "simulator",
    fetch: async ({ url, method, headers, body }) => {
      const pairs = Object.entries(headers).map(([name, value]) => [name, `${value}`]);
      const init = { method, headers: Object.fromEntries(pairs), body: body ?? null };
      const reply = await fetch(simulated(url), init);
      return { statusCode: reply.status, statusText: reply.statusText, body: await reply.text() };
    },
    request: async ({ rawRequest: { url, headers = {} } }) => ({
      method: "GET",
      url,
      headers: standardizeHeaders({ ...headers }),
    }),
    incomingResponse: async () => ({ statusCode: 200, statusText: "OK" }),
    response: async (response) => response,
    headers: async (headers) => headers,
  });
});
after(() => sandbox?.stop());

test("installs with a code that works once, and refreshes with no refresh token", async () => {
  const rawRequest = { url: await consent("first") };
  const { session: first } = await shopline.auth.callback({ rawRequest });
  assert.ok(first.isActive(settings.scopes));
  assert.equal(Math.round(((first.expires?.getTime() ?? 0) - Date.now()) / 3_600_000), 10);
  assert.equal(await whoIs(first), "first.myshopline.com");
  await assert.rejects(shopline.auth.callback({ rawRequest }), CreateOauthTokenError);

  const { session: second } = await shopline.auth.refreshToken({ handle: "first" });
  assert.notEqual(second.accessToken, first.accessToken);
  assert.equal(await whoIs(second), "first.myshopline.com");

  const mistyped = shoplineApi({ ...settings, appSecret: "typo" });
  await assert.rejects(mistyped.auth.refreshToken({ handle: "first" }), RefreshTokenError);
  await assert.rejects(shopline.auth.refreshToken({ handle: "never" }), RefreshTokenError);
  second.accessToken = "unknown";
  await assert.rejects(whoIs(second), (error) => {
    return error instanceof HttpResponseError && error.response.code === 401;
  });
});

test("makes, finds and deletes a subscription", async () => {
  const rawRequest = { url: await consent("subscribed") };
  const { session } = await shopline.auth.callback({ rawRequest });
  const topic = "apps/installed_uninstalled";
  const listening = shoplineApi(settings);
  listening.webhooks.addHandlers({ [topic]: { callbackUrl: "/webhook" } });
  const register = async (api: typeof shopline) => {
    const results = (await api.webhooks.register({ session }))[topic] ?? [];
    return results.map(({ operation, success }) => [operation, success]);
  };
  assert.deepEqual(await register(listening), [["create", true]]);
  assert.deepEqual(await register(listening), []);
  assert.deepEqual(await register(shopline), [["delete", true]]);
  assert.deepEqual(await register(shopline), []);
});

test("accepts an embedded launch, and a session token", async () => {
  const admin = simulated(shopline.auth.buildEmbeddedAppUrl("embedded"));
  const frame = (await (await fetch(admin)).text()).match(/<iframe[^>]* src="(.*?)"/)?.[1] ?? "";
  const launch = Object.fromEntries(new URL(frame.replaceAll("&amp;", "&")).searchParams);
  assert.ok(shopline.utils.checkEmbeddedQuery(launch));
  assert.ok(shopline.auth.signValidate(shopline.config, launch));
  assert.ok(!shopline.auth.signValidate(shopline.config, { ...launch, handle: "another" }));

  const token = await (await fetch(`${admin}/session-token`, { method: "POST" })).text();
  assert.equal((await shopline.session.decodeSessionToken(token)).handle, "embedded");
});

test("accepts a webhook, and not once its body is changed", async (t) => {
  const app = createServer().listen(0, "127.0.0.1");
  t.after(() => app.close());
  await once(app, "listening");
  const url = `http://127.0.0.1:${(app.address() as AddressInfo).port}`;

  const arrival = once(app, "request").then(async ([rawRequest, response]) => {
    const rawBody = await text(rawRequest);
    response.end();
    return { rawBody, rawRequest };
  });
  await run(binary("shoplatch"), ["trigger", "shopline", "orders/create", "--url", url]);
  const delivery = await arrival;

  const verdict = await shopline.webhooks.validate(delivery);
  assert.ok(verdict.valid, JSON.stringify(verdict));
  assert.deepEqual([verdict.topic, verdict.domain], ["orders/create", "demo.myshopline.com"]);
  const changed = await shopline.webhooks.validate({
    ...delivery,
    rawBody: `${delivery.rawBody} `,
  });
  assert.deepEqual(changed, { valid: false, reason: "invalid_hmac" });
});

/** Has the merchant approve the library's consent URL, and gives the callback's. */
async function consent(handle: string): Promise<string> {
  const begun = await shopline.auth.begin({
    handle,
    callbackPath: "/shopline/callback",
    customField: "own-state",
    isOnline: false,
    rawRequest: { url: "/begin" },
  });
  const callback = await approve(simulated(begun.headers.Location), handle);
  assert.equal(callback.searchParams.get("customField"), "own-state");
  return callback.href;
}

async function whoIs(session: Session): Promise<string> {
  const client = new shopline.clients.Rest({ session });
  const { body } = await client.get<{ data: { store_domain: string } }>({ path: "merchants/shop" });
  return body.data.store_domain;
}

function simulated(url: string): URL {
  const { host, pathname, search, hash } = new URL(url);
  return new URL(`${sandbox.platforms}/${host}${pathname}${search}${hash}`);
}
