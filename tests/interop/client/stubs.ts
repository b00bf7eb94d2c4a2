// A Shoplatch and a shop that answer as a test tells them, for failures that the sandbox lacks.

import type { IncomingHttpHeaders } from "node:http";
import type { TestContext } from "node:test";
import { Shoplatch, type ShoplatchOptions } from "shoplatch";
import { serve } from "../support/server.ts";

/** A reply; or "drop", which closes the connection; or "cut", which does so in the body. */
export type Answer =
  { status?: number; headers?: Record<string, string>; body?: unknown } | "drop" | "cut";

export interface Seen {
  /** The method and the target, such as `GET /a?b=1`. */
  line: string;
  headers: IncomingHttpHeaders;
  body: string;
}

/** Gives the answers in `next` in turn, and after them the usual one. */
async function stub(t: TestContext, usual: (request: Seen) => Answer) {
  const seen: Seen[] = [];
  const next: Answer[] = [];
  const server = await serve(({ method, url, headers }, body, response) => {
    const request = { line: `${method} ${url}`, headers, body };
    seen.push(request);
    const answer = next.shift() ?? usual(request);
    if (answer === "drop") return response.destroy();
    if (answer === "cut") return response.write("{", () => response.destroy());
    response.writeHead(answer.status ?? 200, answer.headers);
    response.end(typeof answer.body === "string" ? answer.body : JSON.stringify(answer.body));
  });
  t.after(server.close);
  return { url: server.url, seen, next };
}

/** A client of the two. Each refresh gives the next token, which lives for an hour. */
export async function stubs(t: TestContext, options: ShoplatchOptions = {}) {
  const store = await stub(t, () => ({ body: { data: { ok: true } } }));
  let serial = 1;
  const token = (fields: object = {}) => ({
    shop: "demo.myshopify.com",
    access_token: `token-${serial}`,
    headers: { "X-Token": `token-${serial}` },
    base_url: `${store.url}/demo.myshopify.com`,
    expires_at: new Date(Date.now() + 3_600_000).toISOString(),
    ...fields,
  });
  const api = await stub(t, ({ line }) => {
    if (line.includes("/refresh")) serial++;
    return { body: token() };
  });
  const latch = new Shoplatch({ url: api.url, ...options });
  return { latch, shop: latch.shop("shopify", "demo.myshopify.com"), api, store, token };
}

/** One of Shoplatch's own errors. */
export function refusal(status: number, code: string, fields: object = {}): Answer {
  const body = { error: { code, message: "It is so.", ...fields } };
  return { status, headers: { "x-shoplatch-error": code }, body };
}

/** Sets the environment for one test. */
export function setEnv(t: TestContext, variables: Record<string, string>) {
  const before = process.env;
  process.env = { ...variables };
  t.after(() => {
    process.env = before;
  });
}

/** Does `work` that many times at once. */
export function times<T>(count: number, work: (index: number) => Promise<T>): Promise<T[]> {
  return Promise.all(Array.from({ length: count }, (_, index) => work(index)));
}
