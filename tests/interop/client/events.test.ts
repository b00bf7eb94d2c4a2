// Events as the client gives them: whole, typed, and only with the secret.

import assert from "node:assert/strict";
import { test } from "node:test";
import { parseJson } from "shoplatch";
import { setEnv, stubs } from "./stubs.ts";

const about = {
  id: "0".repeat(32),
  app: "agency-b",
  platform: "shopify",
  shop: "demo.myshopify.com",
};
const webhook = { ...about, type: "webhook.received", topic: "orders/create" };
const body = '{"lines":[{"id":820982911946154508}],"total":1.5}';
const payload = { lines: [{ id: "820982911946154508" }], total: 1.5 };
const envelope = `{"detail":${JSON.stringify(webhook).slice(0, -1)},"payload":${body}}}`;

test("only integers that a number cannot hold become strings", () => {
  for (const [text, expected] of [
    ["9007199254740991", 9007199254740991],
    ["[9007199254740992,-9007199254740993]", ["9007199254740992", "-9007199254740993"]],
    ["[0.12345678901234567890123,1e30,0]", [0.12345678901234568, 1e30, 0]],
    [
      String.raw`["\"9007199254740993\\",9007199254740993]`,
      ['"9007199254740993\\', "9007199254740993"],
    ],
    [JSON.stringify('"'.repeat(2 << 20)), '"'.repeat(2 << 20)],
  ] as const) {
    assert.deepEqual(parseJson(text), expected);
  }
  assert.throws(() => parseJson("09007199254740993"), SyntaxError);
});

for (const [form, given, fetches] of [
  ["text", envelope, 0],
  ["bytes", Buffer.from(envelope), 0],
  ["an object with small ids", { detail: { ...webhook, payload } }, 0],
  ["an object with rounded ids", JSON.parse(envelope), 1],
  ["an object with no payload", { detail: { ...webhook, payload_omitted: true } }, 1],
  ["a list's entry", webhook, 1],
] as const) {
  test(`a webhook comes whole from ${form}`, async (t) => {
    const { latch, api } = await stubs(t);
    api.next.push({ body });
    assert.deepEqual(await latch.event(given), { ...webhook, payload });
    const line = `GET /api/shops/agency-b/demo.myshopify.com/events/${about.id}/payload`;
    assert.deepEqual(
      api.seen.map((request) => request.line),
      Array(fetches).fill(line),
    );
  });
}

test("an event that names no app is for the one that is named after its platform", async (t) => {
  const { latch } = await stubs(t);
  assert.equal((await latch.event({ ...webhook, payload, app: undefined })).app, "shopify");
});

test("an event's type tells its fields", async (t) => {
  const { latch } = await stubs(t);
  const event = await latch.event({ ...about, type: "shop.installed", first: true, scopes: [] });
  assert.ok(event.type === "shop.installed");
  assert.equal(event.first satisfies boolean, true);
  // @ts-expect-error: only a webhook has one.
  assert.equal(event.topic, undefined);
});

test("a change of a shop's state drops its tokens, also one that is on its way", async (t) => {
  const { latch, api } = await stubs(t);
  const shop = latch.shop(about.app, about.shop);
  const changed = { detail: { ...about, type: "shop.scopes_changed" } };
  await Promise.all([shop.token(), latch.event(changed)]);
  await shop.token();
  await latch.event(envelope);
  await shop.token();
  assert.equal(api.seen.length, 2);
  await latch.event(changed);
  await shop.token();
  assert.equal(api.seen.length, 3);
});

test("what is no event is refused", async (t) => {
  const { latch, api } = await stubs(t);
  for (const given of ["", "{", "null", "[]", {}, { detail: 1 }, { detail: about }]) {
    await assert.rejects(latch.event(given), { code: "bad_event" });
  }
  await assert.rejects(latch.event({ ...webhook, id: "../token?" }), { code: "bad_parameter" });
  assert.deepEqual(api.seen, []);
});

test("a request is taken only with the secret", async (t) => {
  const { latch } = await stubs(t, { eventsSecret: "s3cret" });
  const post = (headers: Record<string, string>) =>
    new Request("http://localhost/", { method: "POST", headers, body: envelope });
  const headers = { "X-Shoplatch-Secret": "s3cret" };
  for (const request of [post(headers), { headers, body: envelope }]) {
    assert.deepEqual(await latch.receive(request), { ...webhook, payload });
  }
  const refused = { code: "bad_secret", status: 401 };
  await assert.rejects(latch.receive(post({})), refused);
  for (const wrong of ["", "s3cre", "s3cret2", "S3CRET", "sandbox"]) {
    await assert.rejects(latch.receive(post({ "x-shoplatch-secret": wrong })), refused);
  }
});

test("with a blank secret, no request is taken", async (t) => {
  setEnv(t, { SHOPLATCH_EVENTS_SECRET: " " });
  const { latch } = await stubs(t, { eventsSecret: "" });
  const request = { headers: { "x-shoplatch-secret": "" }, body: envelope };
  await assert.rejects(latch.receive(request), { code: "bad_options" });
});
