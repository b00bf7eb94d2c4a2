// One function's binary, behind just enough of the Lambda Runtime API to invoke it.

import assert from "node:assert/strict";
import { EventEmitter, once } from "node:events";
import { createServer, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { binary, start, until } from "./process.ts";

export type Lambda = Awaited<ReturnType<typeof startLambda>>;

export async function startLambda(job: string, variables: Record<string, string>) {
  const polls: ServerResponse[] = [];
  const answers = new EventEmitter();
  const server = createServer(async (request, response) => {
    if (request.url?.endsWith("/next")) {
      polls.push(response);
    } else {
      answers.emit("answer", request.url, await text(request));
      response.writeHead(202).end();
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");

  const name = `shoplatch-${job}`;
  const env = {
    AWS_LAMBDA_RUNTIME_API: `127.0.0.1:${(server.address() as AddressInfo).port}`,
    AWS_LAMBDA_FUNCTION_NAME: name,
    AWS_LAMBDA_FUNCTION_MEMORY_SIZE: "512",
    AWS_LAMBDA_FUNCTION_VERSION: "$LATEST",
    ...variables,
  };
  const running = start(binary(name), [], { env });

  return {
    output: running.output,
    async invoke(event: object) {
      const poll = await until(`${name} to ask for an event`, () => polls.shift());
      poll.writeHead(200, {
        "lambda-runtime-aws-request-id": crypto.randomUUID(),
        "lambda-runtime-deadline-ms": Date.now() + 29_000,
      });
      poll.end(JSON.stringify(event));
      const [url, body] = await once(answers, "answer");
      assert.match(url, /\/response$/, `${name} failed: ${body}\n${running.output()}`);
      return JSON.parse(body);
    },
    async stop() {
      await running.stop();
      server.close();
    },
  };
}
