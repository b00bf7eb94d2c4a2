// The JSON protocol of the few AWS services that the checks call, on emulators.

import assert from "node:assert/strict";
import type { Sandbox } from "./sandbox.ts";

const services = {
  dynamodb: { signedAs: "dynamodb", prefix: "DynamoDB_20120810", version: "1.0" },
  streams: { signedAs: "dynamodb", prefix: "DynamoDBStreams_20120810", version: "1.0" },
  events: { signedAs: "events", prefix: "AWSEvents", version: "1.1" },
  secrets: { signedAs: "secretsmanager", prefix: "secretsmanager", version: "1.1" },
  sqs: { signedAs: "sqs", prefix: "AmazonSQS", version: "1.0" },
};

/** The emulators check no signature, but tell the service and the region from its scope. */
export function client(endpoint: string, service: keyof typeof services) {
  const { signedAs, prefix, version } = services[service];
  const scope = `local/20260101/us-east-1/${signedAs}/aws4_request`;
  return async (action: string, input: object) => {
    const headers = {
      authorization: `AWS4-HMAC-SHA256 Credential=${scope}, SignedHeaders=host, Signature=0`,
      "content-type": `application/x-amz-json-${version}`,
      "x-amz-date": "20260101T000000Z",
      "x-amz-target": `${prefix}.${action}`,
    };
    const reply = await fetch(endpoint, { method: "POST", headers, body: JSON.stringify(input) });
    const text = await reply.text();
    assert.ok(reply.ok, `${action} gave ${reply.status}: ${text}`);
    return JSON.parse(text || "{}");
  };
}

interface StreamRecord {
  dynamodb: { NewImage?: Record<string, { S?: string; M?: Record<string, object> }> };
}

/** Every record in the table's stream that the template's filter would pass to the relay. */
export async function eventRecords(sandbox: Sandbox): Promise<StreamRecord[]> {
  const streams = client(sandbox.aws, "streams");
  const { Streams } = await streams("ListStreams", { TableName: sandbox.table });
  const { StreamArn } = Streams[0];
  const { StreamDescription } = await streams("DescribeStream", { StreamArn });
  const records: StreamRecord[] = [];
  for (const { ShardId } of StreamDescription.Shards) {
    const from = { StreamArn, ShardId, ShardIteratorType: "TRIM_HORIZON" };
    const { ShardIterator } = await streams("GetShardIterator", from);
    records.push(...(await streams("GetRecords", { ShardIterator })).Records);
  }
  return records
    .filter((record) => record.dynamodb.NewImage?.kind?.S === "event")
    .map((record) => ({ ...record, eventSourceARN: StreamArn }));
}
