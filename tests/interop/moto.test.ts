// The functions' binaries against moto, a second opinion on Secrets Manager, EventBridge and SQS.
// The table is the sandbox's.

import assert from "node:assert/strict";
import { createHmac, randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { after, before, type TestContext, test } from "node:test";
import keys from "../../sandbox/assets/keys.json" with { type: "json" };
import { client, eventRecords } from "./support/aws.ts";
import { gatewayEvent } from "./support/gateway.ts";
import { type Lambda, startLambda } from "./support/lambda.ts";
import { type Running, root, start } from "./support/process.ts";
import { type Sandbox, startSandbox } from "./support/sandbox.ts";

const app = {
  client_id: "id-in-moto",
  client_secret: "secret-in-moto",
  scopes: ["read_orders"],
  app_url: "https://app.example.com/welcome",
};

let sandbox: Sandbox;
let moto: Running;
let motoUrl: string;
let variables: Record<string, string>;

before(async () => {
  sandbox = await startSandbox();
  moto = start("moto_server", ["--host", "127.0.0.1", "--port", "0"]);
  motoUrl = await moto.printed(/http:\/\/127\.0\.0\.1:\d+(?=\D)/);
  variables = {
    AWS_ENDPOINT_URL: motoUrl,
    AWS_ENDPOINT_URL_DYNAMODB: sandbox.aws,
    SHOPLATCH_TABLE: sandbox.table,
    SHOPLATCH_PLATFORM_ORIGIN: sandbox.platforms,
    SHOPLATCH_APPS_SECRET: await secret(JSON.stringify({ shopify: app })),
    SHOPLATCH_KEYS_SECRET: await secret(JSON.stringify(keys)),
  };
});
after(() => Promise.all([moto?.stop(), sandbox?.stop()]));

test("install and webhook take the app from Secrets Manager", async (t) => {
  const install = await lambda(t, "install");
  const begun = await install.invoke(connect());
  assert.equal(new URL(begun.headers.location).searchParams.get("client_id"), app.client_id);

  const webhook = await lambda(t, "webhook");
  assert.equal(await deliver(webhook, "secrets", "orders/create", "{}"), 200);
  assert.equal(await deliver(webhook, "secrets", "orders/create", "{}", "another-secret"), 401);
});

test("a function outlives a secret that is missing, and works once it is there", async (t) => {
  const install = await lambda(t, "install", { SHOPLATCH_APPS_SECRET: "late" });
  assert.equal((await install.invoke(connect())).statusCode, 503);
  await secret(JSON.stringify({ shopify: app }), "late");
  assert.equal((await install.invoke(connect())).statusCode, 302);
});

test("the rule in docs/deploy.md gets each event that it names, once", async (t) => {
  const { webhook, relay, orders, failures } = await stack(t);
  // More than the ten entries of one PutEvents, with ids that a double cannot hold.
  const ids = Array.from({ length: 25 }, (_, i) => `${2n ** 53n + 1n + BigInt(2 * i)}`);
  for (const id of ids) {
    await deliver(webhook, "many", "orders/create", `{"id":${id}}`);
  }
  await deliver(webhook, "many", "products/update", '{"id":1}');

  assert.deepEqual(await relay.invoke(await batch("many")), { batchItemFailures: [] });
  const messages = await drain(orders);
  const arrived = messages.map((message) => message.match(/"payload": ?{"id": ?(\d+)/)?.[1]);
  assert.deepEqual(arrived.sort(), ids);
  const { source, detail } = JSON.parse(messages[0] ?? "");
  assert.deepEqual([source, detail.platform, detail.shop], ["shoplatch", "shopify", host("many")]);
  assert.deepEqual(await drain(failures), []);
});

test("a body too large for EventBridge arrives as an id to fetch it by", async (t) => {
  const { webhook, relay, orders } = await stack(t);
  const body = JSON.stringify({ note: randomBytes(1 << 20).toString("base64") });
  await deliver(webhook, "large", "orders/create", body);

  assert.deepEqual(await relay.invoke(await batch("large")), { batchItemFailures: [] });
  const [{ detail }] = (await drain(orders)).map((message) => JSON.parse(message));
  assert.deepEqual([detail.payload_omitted, detail.payload], [true, undefined]);
  const events = `${sandbox.url}/api/shops/shopify/${host("large")}/events`;
  assert.ok((await (await fetch(`${events}/${detail.id}/payload`)).text()) === body);
});

test("a damaged record goes to the failure queue, and holds up no other", async (t) => {
  const { webhook, relay, orders, failures } = await stack(t);
  for (const id of [1, 2, 3]) {
    await deliver(webhook, "damaged", "orders/create", `{"id":${id}}`);
  }
  const damaged = await batch("damaged");
  const { sk, sealed } = damaged.Records[1]?.dynamodb.NewImage ?? {};
  assert.ok(sealed?.M);
  sealed.M.bytes = { B: randomBytes(64).toString("base64") };

  assert.deepEqual(await relay.invoke(damaged), { batchItemFailures: [] });
  const arrived = (await drain(orders)).map((message) => JSON.parse(message).detail.payload.id);
  assert.deepEqual(arrived.sort(), [1, 3]);
  const parked = (await drain(failures)).map((message) => JSON.parse(message).id);
  assert.deepEqual(parked, [sk?.S]);
});

/** What the template makes, and the operator's rule into a queue of orders. */
async function stack(t: TestContext) {
  const [events, sqs] = [client(motoUrl, "events"), client(motoUrl, "sqs")];
  const name = crypto.randomUUID();
  const queue = async (QueueName: string) => (await sqs("CreateQueue", { QueueName })).QueueUrl;
  const [orders, failures] = [await queue(`${name}-orders`), await queue(`${name}-failures`)];
  const { Attributes } = await sqs("GetQueueAttributes", {
    QueueUrl: orders,
    AttributeNames: ["QueueArn"],
  });

  const manual = readFileSync(`${root}/docs/deploy.md`, "utf8");
  const EventPattern = manual.match(/EventPattern: (\{.*?\n *\})\n/s)?.[1];
  await events("CreateEventBus", { Name: name });
  await events("PutRule", { Name: "orders", EventBusName: name, EventPattern });
  const Targets = [{ Id: "queue", Arn: Attributes.QueueArn }];
  await events("PutTargets", { Rule: "orders", EventBusName: name, Targets });

  const relay = await lambda(t, "relay", {
    SHOPLATCH_EVENT_BUS: name,
    SHOPLATCH_FAILURE_QUEUE: failures,
  });
  return { webhook: await lambda(t, "webhook"), relay, orders, failures };
}

async function lambda(t: TestContext, job: string, more = {}): Promise<Lambda> {
  const started = await startLambda(job, { ...variables, ...more });
  t.after(started.stop);
  return started;
}

async function secret(SecretString: string, Name: string = crypto.randomUUID()): Promise<string> {
  return (await client(motoUrl, "secrets")("CreateSecret", { Name, SecretString })).ARN;
}

function host(name: string): string {
  return `${name}.myshopify.com`;
}

function connect() {
  return gatewayEvent({ path: "/shopify/connect", query: "shop=demo" });
}

async function deliver(
  webhook: Lambda,
  name: string,
  topic: string,
  body: string,
  key = app.client_secret,
) {
  const headers = {
    "x-shopify-hmac-sha256": createHmac("sha256", key).update(body).digest("base64"),
    "x-shopify-shop-domain": host(name),
    "x-shopify-topic": topic,
    "x-shopify-webhook-id": crypto.randomUUID(),
  };
  const event = gatewayEvent({ method: "POST", path: "/shopify/webhook", headers, body });
  return (await webhook.invoke(event)).statusCode;
}

/** One shop's records in the table's stream. */
async function batch(name: string) {
  const records = await eventRecords(sandbox);
  return { Records: records.filter((record) => JSON.stringify(record).includes(host(name))) };
}

async function drain(QueueUrl: string): Promise<string[]> {
  const sqs = client(motoUrl, "sqs");
  const { Messages = [] } = await sqs("ReceiveMessage", { QueueUrl, MaxNumberOfMessages: 10 });
  const bodies = Messages.map((message: { Body: string }) => message.Body);
  return bodies.length ? [...bodies, ...(await drain(QueueUrl))] : [];
}
