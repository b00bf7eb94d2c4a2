// Shopify's own library against the simulated Shopify, which is then more than our reading of the docs.

import "@shopify/shopify-api/adapters/web-api";
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { after, before, test } from "node:test";
import {
  ApiVersion,
  HttpResponseError,
  LogSeverity,
  RequestedTokenType,
  type Session,
  shopifyApi,
} from "@shopify/shopify-api";
import { setAbstractFetchFunc } from "@shopify/shopify-api/runtime";
import apps from "../../sandbox/assets/apps.json" with { type: "json" };
import { approve, cookies, location } from "./support/merchant.ts";
import { binary, run } from "./support/process.ts";
import { type Sandbox, startSandbox } from "./support/sandbox.ts";

const shopify = shopifyApi({
  apiKey: apps.shopify.client_id,
  apiSecretKey: apps.shopify.client_secret,
  apiVersion: ApiVersion.October26,
  scopes: ["read_products"],
  // A redirect URL that the sandbox's app has registered. Nothing needs to listen there.
  hostScheme: "http",
  hostName: "localhost:9000",
  isEmbeddedApp: false,
  logger: { level: LogSeverity.Error },
});

let sandbox: Sandbox;
before(async () => {
  sandbox = await startSandbox();
  setAbstractFetchFunc((url, init) => fetch(simulated(url), init));
});
after(() => sandbox?.stop());

test("installs with an expiring token, and refreshes it", async () => {
  const first = await install("expiring", { expiring: true });
  assert.equal(first.scope, "read_products");
  assert.ok(first.isActive(["read_products"]) && first.expires && first.refreshTokenExpires);
  assert.equal(await whoIs(first), "expiring.myshopify.com");

  const second = await refresh(first);
  assert.notEqual(second.accessToken, first.accessToken);
  assert.equal(await whoIs(second), "expiring.myshopify.com");

  await refresh(second);
  await assert.rejects(refresh(first), isUnauthorized, "using its successor retires a token");
});

test("installs with a permanent token, and migrates it", async () => {
  const old = await install("permanent", { expiring: false });
  assert.equal(old.expires, undefined);

  const { session } = await shopify.auth.migrateToExpiringToken({
    shop: old.shop,
    nonExpiringOfflineAccessToken: old.accessToken ?? "",
  });
  assert.equal(await whoIs(await refresh(session)), "permanent.myshopify.com");
  await assert.rejects(whoIs(old), isUnauthorized);
});

test("installs with a user's online token", async () => {
  const session = await install("online", { isOnline: true });
  assert.equal(typeof session.onlineAccessInfo?.associated_user.id, "number");
  assert.equal(await whoIs(session), "online.myshopify.com");
});

test("accepts an embedded launch, and exchanges its session token", async () => {
  const shop = "embedded.myshopify.com";
  const admin = await fetch(simulated(`https://${shop}/admin/apps/${apps.shopify.client_id}`));
  const frame = (await admin.text()).match(/<iframe[^>]* src="(.*?)"/)?.[1] ?? "";
  const launch = Object.fromEntries(new URL(frame.replaceAll("&amp;", "&")).searchParams);
  assert.ok(await shopify.utils.validateHmac(launch));

  const { session } = await shopify.auth.tokenExchange({
    shop,
    sessionToken: launch.id_token ?? "",
    requestedTokenType: RequestedTokenType.OfflineAccessToken,
    expiring: true,
  });
  assert.equal(await whoIs(session), shop);
});

test("gets a token by client credentials, on the organization's own store only", async () => {
  const { session } = await shopify.auth.clientCredentials({ shop: "own-store.myshopify.com" });
  assert.ok(session.isActive(apps.shopify.scopes) && !session.refreshToken);
  const hours = ((session.expires?.getTime() ?? 0) - Date.now()) / 3_600_000;
  assert.equal(Math.round(hours), 24);
  assert.equal(await whoIs(session), "own-store.myshopify.com");

  const { shop } = await install("another", { expiring: true });
  await assert.rejects(shopify.auth.clientCredentials({ shop }), (error) => {
    assert.ok(error instanceof HttpResponseError);
    assert.match(JSON.stringify(error.response.body), /shop_not_permitted/);
    return true;
  });
});

test("accepts a webhook, and not once its body is changed", async (t) => {
  const app = createServer().listen(0, "127.0.0.1");
  t.after(() => app.close());
  await once(app, "listening");
  const url = `http://127.0.0.1:${(app.address() as AddressInfo).port}`;

  const arrival = once(app, "request").then(async ([request, response]) => {
    const rawBody = await text(request);
    response.end();
    return { rawBody, rawRequest: new Request(url, { headers: request.headers }) };
  });
  await run(binary("shoplatch"), ["trigger", "shopify", "orders/create", "--url", url]);
  const delivery = await arrival;

  const verdict = await shopify.webhooks.validate(delivery);
  assert.ok(verdict.valid, JSON.stringify(verdict));
  assert.equal(verdict.topic, "ORDERS_CREATE");
  const changed = await shopify.webhooks.validate({ ...delivery, rawBody: `${delivery.rawBody} ` });
  assert.deepEqual(changed, { valid: false, reason: "invalid_hmac" });
});

async function install(name: string, { isOnline = false, expiring = false }): Promise<Session> {
  // The library turns away what looks like a bot.
  const browser = { "user-agent": "Mozilla/5.0 (X11; Linux x86_64) Gecko/20100101 Firefox/140.0" };
  const begun: Response = await shopify.auth.begin({
    shop: `${name}.myshopify.com`,
    callbackPath: "/shopify/callback",
    isOnline,
    rawRequest: new Request("http://localhost:9000/begin", { headers: browser }),
  });
  const callback = await approve(simulated(await location(begun)), name);
  const rawRequest = new Request(callback, { headers: { ...browser, cookie: cookies(begun) } });
  return (await shopify.auth.callback({ rawRequest, expiring })).session;
}

async function refresh({ shop, refreshToken = "" }: Session): Promise<Session> {
  return (await shopify.auth.refreshToken({ shop, refreshToken })).session;
}

async function whoIs(session: Session): Promise<string> {
  const client = new shopify.clients.Graphql({ session });
  return (await client.request("{ shop { myshopifyDomain } }")).data.shop.myshopifyDomain;
}

function isUnauthorized(error: unknown): boolean {
  return error instanceof HttpResponseError && error.response.code === 401;
}

function simulated(url: RequestInfo | URL): URL {
  const { host, pathname, search } = new URL(url instanceof Request ? url.url : url);
  return new URL(`${sandbox.platforms}/${host}${pathname}${search}`);
}
