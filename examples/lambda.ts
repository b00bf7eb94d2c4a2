// The app in Lambda: `page` behind a function URL or an HTTP API, and `events` as a rule's target.

import { latch, onEvent, welcome } from "./app.ts";

export async function page(request: { rawQueryString?: string }) {
  const { status, text } = await welcome(new URLSearchParams(request.rawQueryString));
  return {
    statusCode: status,
    headers: { "content-type": "text/plain; charset=utf-8" },
    body: text,
  };
}

export async function events(envelope: object) {
  await onEvent(await latch.event(envelope));
}
