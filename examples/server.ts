// The app as a server: beside the sandbox, or anywhere that a stack's `AppEventsUrl` leads.

import { createServer, type IncomingMessage } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { ShoplatchError } from "shoplatch";
import { latch, onEvent, welcome } from "./app.ts";

async function route(request: IncomingMessage) {
  const { pathname, searchParams } = new URL(request.url ?? "/", "http://localhost");
  if (pathname === "/welcome") return welcome(searchParams);
  if (pathname !== "/events" || request.method !== "POST")
    return { status: 404, text: "Not found" };
  await onEvent(await latch.receive({ headers: request.headers, body: await text(request) }));
  return { status: 200, text: "" };
}

const server = createServer(async (request, response) => {
  const { status, text } = await route(request).catch((error) => {
    if (error instanceof ShoplatchError && error.code === "bad_secret") {
      return { status: 401, text: error.message };
    }
    console.error(error);
    return { status: 500, text: "That failed. The app's log says why." };
  });
  response.writeHead(status, { "content-type": "text/plain; charset=utf-8" }).end(text);
});

server.listen(Number(process.env.PORT ?? 3000), "127.0.0.1", () => {
  console.log(`The app is at http://127.0.0.1:${(server.address() as AddressInfo).port}`);
});
