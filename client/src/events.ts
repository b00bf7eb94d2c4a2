// Events as they reach an app: their types, their envelope and their secret.

import { ShoplatchError } from "./error.ts";
import { isObject, parseObject } from "./json.ts";
import { sha256 } from "./runtime.ts";
import type { Event } from "./schemas.ts";

type WebhookField =
  | "topic"
  | "payload"
  | "payload_omitted"
  | "delivery_id"
  | "triggered_at"
  | "api_version"
  | "action";
type ShopField = "scopes" | "reference" | "first" | "imported";
type Common = Omit<Event, "type" | WebhookField | ShopField>;

/** An event of one type, with the fields that it always has and those that it may have. */
type Variant<Type, Has extends keyof Event, MayHave extends keyof Event> = Common & {
  type: Type;
} & Required<Pick<Event, Has>> &
  Pick<Event, MayHave>;

type ShopVariant<Type> = Type extends "shop.installed"
  ? Variant<Type, "scopes" | "first", "reference" | "imported">
  : Type extends "shop.uninstalled"
    ? Variant<Type, never, "reference">
    : Variant<Type, "scopes", "reference">;

/** A change of a shop's state. */
export type ShopEvent = ShopVariant<Exclude<Event["type"], "webhook.received">>;

/** A webhook, with its whole payload. An integer past 2^53 in that is a string of its digits. */
export type WebhookEvent = Variant<
  "webhook.received",
  "topic" | "payload",
  Exclude<WebhookField, "payload_omitted">
>;

/** Any event. Tell them apart by `type`, and pass over a type that you do not know. */
export type ShoplatchEvent = ShopEvent | WebhookEvent;

/** A request that reached the app, in a framework that has no `Request`. */
export interface Incoming {
  headers: Headers | Record<string, string | string[] | undefined>;
  body: string | object;
}

/** The event in EventBridge's envelope, or the event itself. Text and bytes are parsed. */
export function detailOf(envelope: string | object): Event {
  let value: unknown = envelope;
  if (value instanceof ArrayBuffer || value instanceof Uint8Array) {
    value = new TextDecoder().decode(value);
  }
  if (typeof value === "string") value = parseObject(value);
  const detail = isObject(value) ? (value.detail ?? value) : undefined;
  for (const field of ["id", "type", "platform", "shop"]) {
    if (isObject(detail) && typeof detail[field] === "string") continue;
    const message = `This is not an event of Shoplatch's: it has no "detail.${field}".`;
    throw new ShoplatchError("bad_event", message, { status: 400 });
  }
  // An event from a release before apps had names may still be in a queue.
  const event = detail as Event;
  return { ...event, app: event.app ?? event.platform };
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
export function toHeaders(given: Incoming["headers"]): Headers {
  // Not `instanceof`: a framework may bring a class of its own.
  if (typeof given.get === "function") return given as Headers;
  const headers = new Headers();
  for (const [name, value] of Object.entries(given)) {
    // HTTP/2's pseudo-headers, such as `:path`, are no valid names.
    if (value !== undefined && !name.startsWith(":")) headers.append(name, `${value}`);
  }
  return headers;
}
