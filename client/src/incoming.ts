// Requests that reach the app: events with their secret, and what a platform has signed.

import { ShoplatchError } from "./error.ts";
import { sha256 } from "./runtime.ts";

/** A request that reached the app, in a framework that has no `Request`. */
export interface Incoming<Body = string | object> {
  headers: Headers | Record<string, string | string[] | undefined>;
  body: Body;
}

/** A request whose body is as it came. */
export type Raw = Request | Incoming<string | Uint8Array>;

/** A request's body and its signature. Cookies and all other headers stay with the app. */
export async function signedPartOf(request: Raw) {
  const headers = [...toHeaders(request.headers)].filter(([name]) => name.endsWith("-hmac-sha256"));
  // A clone, since the app has yet to read the body itself.
  if ("clone" in request) return { headers, body: await request.clone().arrayBuffer() };
  const { body } = request;
  const bytes = typeof body === "string" ? new TextEncoder().encode(body) : body;
  if (!(bytes instanceof Uint8Array)) {
    throw new ShoplatchError("bad_body", "Give the body as text or bytes, before it is parsed.");
  }
  // A copy, since a `Buffer` is a view of a larger pool.
  return { headers, body: new Uint8Array(bytes).buffer };
}

/** Fails unless `x-shoplatch-secret` is the secret. It takes as long however much of it matches. */
export async function checkSecret(headers: Incoming["headers"], secret: string | undefined) {
  if (!secret) {
    const message =
      "Pass `eventsSecret`, or set SHOPLATCH_EVENTS_SECRET, to take events over HTTP.";
    throw new ShoplatchError("bad_options", message);
  }
  // Digests have one length, and a guess tells nothing of the secret's own bytes.
  const given = toHeaders(headers).get("x-shoplatch-secret") ?? "";
  const [ours, theirs] = await Promise.all([sha256(secret), sha256(given)]);
  let difference = 0;
  for (const [index, byte] of ours.entries()) difference |= byte ^ (theirs[index] ?? 0);
  if (difference !== 0) {
    const message = "The header x-shoplatch-secret is missing or wrong.";
    throw new ShoplatchError("bad_secret", message, { status: 401 });
  }
}

/** Node's or Lambda's headers as the standard's. */
function toHeaders(given: Incoming["headers"]): Headers {
  // Not `instanceof`: a framework may bring a class of its own.
  if (typeof given.get === "function") return given as Headers;
  const headers = new Headers();
  for (const [name, value] of Object.entries(given)) {
    // HTTP/2's pseudo-headers, such as `:path`, are no valid names.
    if (value !== undefined && !name.startsWith(":")) headers.append(name, `${value}`);
  }
  return headers;
}
