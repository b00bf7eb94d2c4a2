// The app in examples/, run as its README says: beside the sandbox, and bundled for Lambda.

import assert from "node:assert/strict";
import { createHash, createHmac } from "node:crypto";
import { once } from "node:events";
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { createServer, type IncomingMessage } from "node:http";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import path from "node:path";
import { text } from "node:stream/consumers";
import { after, before, test } from "node:test";
import { build } from "esbuild";
import { install, platforms, suffixes } from "./support/merchant.ts";
import { binary, type Running, root, run, start } from "./support/process.ts";
import { type Sandbox, startSandbox } from "./support/sandbox.ts";

const role = {
  AWS_REGION: "eu-west-1",
  AWS_ACCESS_KEY_ID: "role",
  AWS_SECRET_ACCESS_KEY: "role-secret",
  AWS_SESSION_TOKEN: "role-session",
};

let folder: string;
let sandbox: Sandbox;
let app: Running;

/** Stands in for API Gateway, between the app and the sandbox. */
const gateway = createServer(async (request, response) => {
  const body = await text(request);
  if (needsSignature && !isSigned(request, body)) return response.writeHead(403).end("Forbidden");
  const reply = await fetch(sandbox.url + request.url, {
    method: request.method,
    headers: { "content-type": "application/json" },
    body: body || undefined,
  });
  const code = reply.headers.get("x-shoplatch-error");
  response.writeHead(reply.status, code ? { "x-shoplatch-error": code } : {});
  response.end(await reply.text());
});
let needsSignature = false;
let SHOPLATCH_URL: string;

before(async () => {
  folder = await mkdtemp(path.join(tmpdir(), "shoplatch-example-"));
  await once(gateway.listen(0, "127.0.0.1"), "listening");
  SHOPLATCH_URL = `http://127.0.0.1:${(gateway.address() as AddressInfo).port}`;

  const env = { PORT: "0", SHOPLATCH_URL, AWS_ACCESS_KEY_ID: "" };
  app = start(process.execPath, ["--import", "tsx", "examples/server.ts"], { env });
  const origin = await app.printed(/http:\S+(?=\n)/);
  const apps = await readFile(path.join(root, "examples/apps.json"), "utf8");
  const file = path.join(folder, "apps.json");
  await writeFile(file, apps.replaceAll("http://127.0.0.1:3000", origin));
  sandbox = await startSandbox({ args: ["--apps", file, "--forward-to", `${origin}/events`] });
});

after(async () => {
  gateway.close();
  await Promise.all([app?.stop(), sandbox?.stop(), rm(folder, { recursive: true })]);
});

for (const platform of platforms) {
  test(`it welcomes a merchant from ${platform}, once`, async () => {
    const shop = `demo${suffixes[platform]}`;
    const landing = await install(sandbox.url, platform, "demo");
    landing.searchParams.set("shop", "another.example.com");
    const page = await (await fetch(landing)).text();
    assert.match(page, new RegExp(`^Welcome, ${shop}. Its API says:.+name\\W+demo`, "s"));
    assert.equal((await fetch(landing)).status, 401);
    await app.printed(new RegExp(`${shop}: shop.installed`));
  });
}

test("it handles a webhook, and fetches one that is too large for the bus", async () => {
  for (const [name, size] of Object.entries({ small: 1, large: 1_100_000 })) {
    const file = path.join(folder, "body.json");
    await writeFile(file, JSON.stringify({ name, note: "x".repeat(size) }));
    const trigger = ["trigger", "shopify", "orders/create", "--body", file];
    await run(binary("shoplatch"), [...trigger, "--url", sandbox.url]);
    await app.printed(new RegExp(`demo.myshopify.com: orders/create {"name":"${name}"`));
  }
});

test("it learns of a lost authorization, and of an uninstall", async () => {
  await install(sandbox.url, "shopify", "leaving");
  const press = (action: string) => {
    const body = new URLSearchParams({ platform: "shopify", shop: "leaving", action });
    return fetch(`${sandbox.url}/sandbox/act`, { method: "POST", body, redirect: "manual" });
  };
  await press("revoke");
  await press("refresh");
  await app.printed(/leaving.myshopify.com: ask the merchant to open http\S+\/shopify\/connect/);
  await press("uninstall");
  await app.printed(/leaving.myshopify.com: shop.uninstalled/);
});

test("bundled for Lambda, it signs with its role's credentials", async () => {
  needsSignature = true;
  const outfile = path.join(folder, "index.js");
  const entryPoints = [path.join(root, "examples/lambda.ts")];
  await build({ entryPoints, bundle: true, platform: "node", outfile });
  const page = (landing: URL, credentials: object) => {
    const script = `require("./index.js").page({ rawQueryString: process.argv[1] })
      .then((reply) => console.log(reply.statusCode, reply.body))`;
    const env = { SHOPLATCH_URL, ...role, ...credentials };
    return run(process.execPath, ["-e", script, landing.search.slice(1)], { cwd: folder, env });
  };

  // Shopify's call is a POST, and ShopBase's a GET.
  for (const platform of ["shopify", "shopbase"] as const) {
    const landing = await install(sandbox.url, platform, "deployed");
    await assert.rejects(page(landing, { AWS_SECRET_ACCESS_KEY: "wrong" }), /403 Forbidden/);
    assert.match(await page(landing, {}), /^200 Welcome, deployed\./);
  }
});

/** Signature Version 4, written out so that it shares nothing with the app's library. */
function isSigned({ method, url, headers }: IncomingMessage, body: string): boolean {
  const sha256 = (data: string) => createHash("sha256").update(data).digest("hex");
  const mac = (key: Buffer, data: string) => createHmac("sha256", key).update(data).digest();

  const time = `${headers["x-amz-date"]}`;
  const scope = [time.slice(0, 8), role.AWS_REGION, "execute-api", "aws4_request"];
  const names = headers.authorization?.match(/SignedHeaders=([^,]+)/)?.[1]?.split(";") ?? [];
  const lines = names.map((name) => `${name}:${headers[name]}\n`).join("");
  const canonical = [method, url, "", lines, names.join(";"), sha256(body)].join("\n");
  const message = ["AWS4-HMAC-SHA256", time, scope.join("/"), sha256(canonical)].join("\n");
  const signature = [...scope, message].reduce(
    mac,
    Buffer.from(`AWS4${role.AWS_SECRET_ACCESS_KEY}`),
  );
  return (
    names.includes("host") &&
    headers["x-amz-security-token"] === role.AWS_SESSION_TOKEN &&
    headers.authorization ===
      `AWS4-HMAC-SHA256 Credential=${role.AWS_ACCESS_KEY_ID}/${scope.join("/")}, ` +
        `SignedHeaders=${names.join(";")}, Signature=${signature.toString("hex")}`
  );
}
