// A server on loopback, for a check to answer as it likes.

import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";

export interface Server {
  url: string;
  close(): void;
}

type Handler = (request: IncomingMessage, body: string, response: ServerResponse) => unknown;

export async function serve(handle: Handler): Promise<Server> {
  const server = createServer(async (request, response) => {
    await handle(request, await text(request), response);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    close: () => server.close().closeAllConnections(),
  };
}
