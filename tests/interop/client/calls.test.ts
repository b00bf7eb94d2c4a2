// The client's tokens, and its calls to a shop that fails in each way.

import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { test } from "node:test";
import { type Answer, refusal, stubs, times } from "./stubs.ts";

const MINUTE = 60_000;
const throttled = (seconds: string): Answer => ({
  status: 429,
  headers: { "retry-after": seconds },
});
const overBudget = (requestedQueryCost: number, data?: object): Answer => ({
  body: {
    data,
    errors: [{ message: "Throttled", extensions: { code: "THROTTLED" } }],
    extensions: {
      cost: { requestedQueryCost, throttleStatus: { currentlyAvailable: 10, restoreRate: 100 } },
    },
  },
});

test("callers share one read, until the token is near its expiry", async (t) => {
  t.mock.timers.enable({ apis: ["Date"], now: Date.now() });
  const { latch, shop, api } = await stubs(t);
  await times(100, () => latch.shop("shopify", "Demo.myshopify.com").token());
  (await shop.token()).access_token = "changed";
  t.mock.timers.tick(58 * MINUTE);
  assert.equal((await shop.token()).access_token, "token-1");
  assert.equal(api.seen.length, 1);

  t.mock.timers.tick(MINUTE);
  await shop.token();
  t.mock.timers.tick(50 * MINUTE);
  await shop.token({ minTtl: 600 });
  assert.equal(api.seen.length, 2);
  await shop.token({ minTtl: 601 });
  assert.match(`${api.seen[2]?.line}`, /\/token\?min_ttl=601$/);
});

test("a permanent token is read again after an hour", async (t) => {
  t.mock.timers.enable({ apis: ["Date"], now: Date.now() });
  const { shop, api, token } = await stubs(t);
  api.next.push({ body: token({ expires_at: null }) });
  for (const [minutes, reads] of [
    [0, 1],
    [59, 1],
    [1, 2],
  ] as const) {
    t.mock.timers.tick(minutes * MINUTE);
    await shop.token();
    assert.equal(api.seen.length, reads);
  }
});

test("apps, shops and users have tokens of their own, and the least used is dropped", async (t) => {
  const { latch, shop, api } = await stubs(t);
  const other = latch.shop("other", "demo.myshopify.com");
  await shop.token();
  await other.token();
  for (let user = 0; user < 999; user++) {
    await latch.shop("shopify", "demo.myshopify.com", { user: `${user}` }).token();
    await shop.token();
  }
  assert.equal(api.seen.length, 1001);
  await other.token();
  assert.equal(api.seen.length, 1002);
});

test("a refusal reaches every caller, and is not remembered", async (t) => {
  const { shop, api } = await stubs(t);
  api.next.push(refusal(410, "uninstalled", { authorize_url: "https://example.com/connect" }));
  const error = { code: "uninstalled", status: 410, authorizeUrl: "https://example.com/connect" };
  await times(5, () => assert.rejects(shop.fetch("/a"), error));
  assert.equal((await shop.fetch("/a")).status, 200);
});

test("after a 401, all workers go on with one new token, and send their whole body", async (t) => {
  const { shop, api, store } = await stubs(t);
  store.next.push({ status: 401 });
  await shop.fetch("/a", { method: "POST", body: new Blob(["mug"]).stream() });
  const sent = store.seen.map(({ headers, body }) => `${headers["x-token"]} ${body}`);
  assert.deepEqual(sent, ["token-1 mug", "token-2 mug"]);
  const hash = createHash("sha256").update("token-1").digest("hex");
  assert.match(`${api.seen[1]?.line}`, new RegExp(`^POST .*/refresh\\?refused=${hash}$`));

  for (let late = 0; late < 2; late++) {
    for (const token of await times(100, () => shop.token({ refused: "token-2" }))) {
      assert.equal(token.access_token, "token-3");
    }
  }
  assert.equal(api.seen.length, 3);
});

test("a 403 is reported only for a permanent token, and the same token is not tried twice", async (t) => {
  for (const [fields, requests] of [
    [{}, 1],
    [{ expires_at: null }, 2],
  ] as const) {
    const { shop, api, store, token } = await stubs(t);
    api.next.push({ body: token(fields) }, { body: token(fields) });
    store.next.push({ status: 403, body: "No scope" });
    assert.equal(await (await shop.fetch("/a")).text(), "No scope");
    assert.deepEqual([api.seen.length, store.seen.length], [requests, 1]);
  }
});

/** The method, what the shop does, what the caller gets, and how many calls the shop sees. */
const fetches: [string, Answer[], number | string, number][] = [
  ["POST", [throttled("0.01"), throttled("0")], 200, 3],
  ["POST", [throttled("3600")], 429, 1],
  ["GET", [throttled("Fri, 01 Jan 2100 00:00:00 GMT")], 429, 1],
  ["POST", [{ status: 401 }, { status: 401 }], 401, 2],
  ["POST", [{ status: 503 }], 503, 1],
  ["POST", ["drop"], "outcome_unknown", 1],
  ["delete", ["drop"], "outcome_unknown", 1],
  ["get", ["drop"], 200, 2],
  ["GET", ["drop", "drop"], "platform_failed", 2],
  ["GET", [{ status: 307, headers: { location: "/other.myshopify.com/" } }], 307, 1],
];
for (const [method, answers, expected, calls] of fetches) {
  test(`a ${method} that meets ${JSON.stringify(answers)} gives ${expected}`, async (t) => {
    const { shop, store } = await stubs(t);
    store.next.push(...answers);
    const outcome = await shop.fetch("/a", { method, redirect: "follow" }).then(
      (reply) => reply.status,
      (error) => error.code,
    );
    assert.deepEqual([outcome, store.seen.length], [expected, calls]);
  });
}

const queries: [string, Answer[], object | string, number][] = [
  ["throttling", [overBudget(11), throttled("0")], { ok: true }, 3],
  ["throttling for too long", [overBudget(100_000)], "throttled", 1],
  ["a 429 for too long", [throttled("3600")], "throttled", 1],
  ["throttling of a part", [overBudget(11, { done: 1 })], { done: 1 }, 1],
  ["a large id", [{ body: '{"data":{"id":9007199254740993}}' }], { id: "9007199254740993" }, 1],
  ["errors alone", [{ body: { data: null, errors: [{ message: "No" }] } }], "graphql_failed", 1],
  ["a frozen shop", [{ status: 402, body: { errors: "Unavailable" } }], "graphql_failed", 1],
  ["a 502", [{ status: 502, body: "<html>" }], "outcome_unknown", 1],
  ["a page", [{ body: "<html>" }], "outcome_unknown", 1],
  ["half a reply", ["cut"], "outcome_unknown", 1],
];
for (const [what, answers, expected, calls] of queries) {
  test(`GraphQL that meets ${what}`, async (t) => {
    const { shop, store } = await stubs(t, { apiVersion: "2027-01" });
    store.next.push(...answers);
    const outcome = await shop.graphql("mutation { a }", { b: 1 }).then(
      (reply) => reply.data,
      (error) => error.code,
    );
    assert.deepEqual([outcome, store.seen.length], [expected, calls]);
    assert.equal(store.seen[0]?.line, "POST /demo.myshopify.com/admin/api/2027-01/graphql.json");
    assert.equal(store.seen[0]?.body, '{"query":"mutation { a }","variables":{"b":1}}');
  });
}

test("the token goes only to its shop", async (t) => {
  const { shop, api, store } = await stubs(t);
  const own = `${store.url}/demo.myshopify.com`;
  const { host } = new URL(api.url);
  const elsewhere = [api.url, `//${host}/`, `/\\${host}/`, `@${host}/`, `${own}.other/`, "", "a"];
  for (const path of [...elsewhere, "/../other.myshopify.com/", "/%2e%2e/other.myshopify.com/"]) {
    await assert.rejects(shop.fetch(path), { code: "bad_path" }, path);
  }
  for (const path of ["/a?b=1", `${own}/a?b=1`, new URL("https://demo.myshopify.com/a?b=1")]) {
    await shop.fetch(path);
  }
  const lines = store.seen.map(({ line }) => line);
  assert.deepEqual(lines, Array(3).fill("GET /demo.myshopify.com/a?b=1"));
});

test("a signal ends its own caller's wait, and no other's", async (t) => {
  const { shop, store } = await stubs(t);
  const aborted = shop.fetch("/a", { signal: AbortSignal.abort() });
  const other = shop.fetch("/a");
  await assert.rejects(aborted, { name: "AbortError" });
  assert.equal((await other).status, 200);

  store.next.push(throttled("50"));
  const waiting = shop.fetch("/a", { signal: AbortSignal.timeout(100) });
  await assert.rejects(waiting, { name: "TimeoutError" });
});
