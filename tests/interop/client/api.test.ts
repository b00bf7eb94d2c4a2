// The client's requests to Shoplatch: their address, signature, retries and pages.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Shoplatch } from "shoplatch";
import { role, startGateway } from "../support/sigv4.ts";
import { type Answer, refusal, setEnv, stubs, times } from "./stubs.ts";

const credentials = {
  accessKeyId: role.AWS_ACCESS_KEY_ID,
  secretAccessKey: role.AWS_SECRET_ACCESS_KEY,
  sessionToken: role.AWS_SESSION_TOKEN,
};

test("the URL tells where a request goes, and for which region it is signed", async (t) => {
  const { mock } = t.mock.method(globalThis, "fetch", async () => Response.json({}));
  setEnv(t, role);
  const stack = "https://a1.execute-api.us-west-2.amazonaws.com";
  const domain = "https://example.com/auth";
  for (const [options, base, region] of [
    [{}, "http://localhost:4100", undefined],
    [{ credentials }, "http://localhost:4100", undefined],
    [{ url: "http://127.0.0.1:4200" }, "http://127.0.0.1:4200", undefined],
    [{ url: ` ${stack}/api/\n` }, stack, "us-west-2"],
    [{ url: domain }, domain, "eu-west-1"],
    [{ url: domain, region: "ap-south-1" }, domain, "ap-south-1"],
  ] as const) {
    await new Shoplatch(options).request("GET", "/api/shops");
    const [url, init] = mock.calls.at(-1)?.arguments ?? [];
    const signedFor = new Headers(init?.headers).get("authorization")?.split("/")[2];
    assert.deepEqual([`${url}`, signedFor], [`${base}/api/shops`, region]);
  }
});

test("what is wrong with the set-up is told before anything is sent", async (t) => {
  const { mock } = t.mock.method(globalThis, "fetch", async () => Response.json({}));
  setEnv(t, { SHOPLATCH_URL: "https://example.com" });
  for (const url of ["example.com", "http://example.com", "https://example.com/?a=1"]) {
    assert.throws(() => new Shoplatch({ url }), { code: "bad_options" }, url);
  }
  for (const [options, code, message] of [
    [{}, "no_credentials", /AWS_ACCESS_KEY_ID/],
    [{ credentials: () => Promise.reject(new Error("Expired")) }, "no_credentials", /Expired/],
    [{ credentials }, "bad_options", /region/],
  ] as const) {
    await assert.rejects(new Shoplatch(options).request("GET", "/api/shops"), { code, message });
  }
  const latch = new Shoplatch();
  for (const shop of ["", "..", "a/refresh", "a?b", "a%2Fb", "https://demo.myshopify.com"]) {
    assert.throws(() => latch.shop("shopify", shop), { code: "bad_shop" }, shop);
  }
  for (const path of ["@example.org/api/", "/api/../shopify/connect"]) {
    await assert.rejects(latch.request("GET", path), { code: "bad_path" }, path);
  }
  assert.equal(mock.callCount(), 0);
});

test("a provider's credentials sign queries and bodies, and are renewed in time", async (t) => {
  t.mock.timers.enable({ apis: ["Date"], now: Date.now() });
  const { api } = await stubs(t);
  const gateway = await startGateway(() => api.url);
  t.after(gateway.close);
  const provider = t.mock.fn(async () => ({
    ...credentials,
    expiration: new Date(Date.now() + 3_600_000),
  }));
  const options = { url: gateway.url, region: role.AWS_REGION };
  const latch = new Shoplatch({ ...options, credentials: provider });
  const call = { query: { z: "a b+c/=é*", a: 1, none: undefined }, body: { name: "é" } };

  await times(10, () => latch.request("post", "/api/links", call));
  await latch.request("GET", "/api/shops");
  assert.equal(api.seen[0]?.line, "POST /api/links?z=a%20b%2Bc%2F%3D%C3%A9*&a=1");
  assert.equal(provider.mock.callCount(), 1);
  t.mock.timers.tick(56 * 60_000);
  await latch.request("GET", "/api/shops");
  assert.equal(provider.mock.callCount(), 2);

  const wrong = new Shoplatch({ ...options, credentials: { ...credentials, sessionToken: "x" } });
  await assert.rejects(wrong.request("GET", "/api/shops"), { code: "forbidden", status: 403 });
});

test("of a signed request's headers, only the signature is passed on", async (t) => {
  const { latch, api } = await stubs(t);
  const headers = { "easystore-hmac-sha256": "signature", cookie: "a=1", ":path": "/" };
  await latch.verify("easystore", { headers, body: "{}" });
  const sent = api.seen[0]?.headers;
  assert.deepEqual([sent?.["easystore-hmac-sha256"], sent?.cookie], ["signature", undefined]);
});

const busy = refusal(503, "busy");
/** The method, what Shoplatch does, the error's code, and how many requests it sees. */
const cases: [string, Answer[], string | undefined, number][] = [
  ["GET", ["drop", busy], undefined, 3],
  ["GET", [busy, busy, busy], "busy", 3],
  ["GET", [refusal(502, "platform_failed")], "platform_failed", 1],
  ["GET", [refusal(403, "iam_required")], "iam_required", 1],
  ["GET", [{ body: "<html>" }], "gateway_failed", 1],
  ["GET", [{ status: 302, headers: { location: "/api/other" } }], "gateway_failed", 1],
  ["POST", [{ status: 429, headers: { "retry-after": "0" } }], undefined, 2],
  ["POST", ["drop"], "unreachable", 1],
  ["POST", [{ status: 504, body: "null" }], "gateway_failed", 1],
  ["DELETE", [{ status: 204 }], undefined, 1],
];
for (const [method, answers, expected, requests] of cases) {
  test(`a ${method} that meets ${JSON.stringify(answers).slice(0, 70)}`, async (t) => {
    const { latch, api } = await stubs(t);
    api.next.push(...answers);
    const code = await latch.request(method, "/api/a").then(
      () => undefined,
      (error) => error.code ?? error,
    );
    assert.deepEqual([code, api.seen.length], [expected, requests]);
  });
}

test("a list goes on past an empty page, and names damaged shops last", async (t) => {
  const { latch, api } = await stubs(t);
  const damaged = [{ app: "shopify", shop: "b", code: "unreadable_item" }];
  api.next.push(
    { body: { shops: [{ shop: "a" }], damaged, next: "1" } },
    { body: { shops: [], next: "2" } },
    { body: { shops: [{ shop: "c" }], next: null } },
  );
  const listed: string[] = [];
  const list = async () => {
    for await (const { shop } of latch.shops({ status: "active" })) listed.push(shop);
  };
  await assert.rejects(list, { code: "unreadable_item", message: /shopify\/b/, cause: damaged });
  assert.deepEqual(listed, ["a", "c"]);
  assert.equal(api.seen[2]?.line, "GET /api/shops?status=active&cursor=2");
});
