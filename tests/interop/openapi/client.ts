// A client that can send only what docs/openapi.yaml describes, and holds each reply to it.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import path from "node:path";
import { Ajv2020 } from "ajv/dist/2020.js";
import formats from "ajv-formats";
import { parse } from "yaml";
import { root } from "../support/process.ts";

type Content = Record<string, { schema?: object }>;

interface Parameter {
  name: string;
  in: string;
  schema: { type?: string };
}

interface Operation {
  operationId: string;
  method: string;
  template: string;
  parameters: Parameter[];
  requestBody?: { required?: boolean; content: Content };
  responses: Record<
    string,
    { content?: Content; headers?: Record<string, { required?: boolean; schema: object }> }
  >;
}

export interface Input {
  /** Those of the path and of the query, by name. */
  parameters?: Record<string, unknown>;
  body?: unknown;
  headers?: Record<string, string>;
}

export const source = readFileSync(path.join(root, "docs/openapi.yaml"), "utf8");
const document = parse(source);
const { paths, components } = tighten(document) as {
  paths: Record<string, Record<string, Partial<Operation>> & { parameters?: Parameter[] }>;
  components: { schemas: Record<string, object> };
};

export const operations = Object.entries(paths).flatMap(([template, item]) => {
  const { parameters: shared = [], summary: _, ...methods } = item;
  return Object.entries(methods).map(([method, operation]) => {
    const parameters = [...shared, ...(operation.parameters ?? [])];
    return { ...operation, method: method.toUpperCase(), template, parameters } as Operation;
  });
});

const ajv = new Ajv2020({ strict: true, allowUnionTypes: true, allErrors: true });
formats.default(ajv);

export function conforms(name: string, value: unknown) {
  check(components.schemas[name] ?? assert.fail(`There is no schema ${name}`), value, name);
}

export class Client {
  /** Each is an operation's id and one of its `responses`. */
  readonly seen = new Set<string>();

  constructor(readonly origin: string) {}

  /** Fails unless the reply has this status, and is as described. */
  async call(id: string, status: number, input: Input = {}) {
    const operation = operations.find(({ operationId }) => operationId === id);
    assert.ok(operation, `There is no operation ${id}`);
    const reply = await fetch(this.origin + target(operation, input), {
      method: operation.method,
      headers: input.headers,
      body: body(operation, input),
      redirect: "manual",
    });
    const text = await reply.text();
    assert.equal(reply.status, status, `${id} gave ${reply.status}: ${text}`);

    const keys = [`${status}`, `${Math.floor(status / 100)}XX`, "default"];
    const key = keys.find((key) => key in operation.responses) ?? "";
    const { content, headers = {} } = operation.responses[key] ?? assert.fail(`${id}: ${status}`);
    for (const [name, { required, schema }] of Object.entries(headers)) {
      const value = reply.headers.get(name);
      if (required || value !== null) check(schema, value, `${id}'s header ${name}`);
    }
    const type = reply.headers.get("content-type")?.split(";")[0] ?? "";
    const media = content?.[type] ?? content?.["*/*"];
    assert.ok(content ? media : !text, `${id} is not described as giving ${status} in ${type}`);
    const json = type === "application/json" ? JSON.parse(text) : undefined;
    if (media?.schema) check(media.schema, json, `${id}'s reply`);

    const code = reply.headers.get("x-shoplatch-error");
    if (code && json) {
      conforms("Error", json);
      assert.equal(json.error.code, code);
    }
    this.seen.add(`${id} ${key}`);
    return { reply, text, json, code };
  }
}

function target({ operationId, template, parameters }: Operation, input: Input) {
  let filled = template;
  const query = new URLSearchParams();
  for (const [name, value] of Object.entries(input.parameters ?? {})) {
    const parameter = parameters.find((it) => it.name === name);
    assert.ok(parameter, `${operationId} has no parameter ${name}`);
    check(parameter.schema, value, `${operationId}'s ${name}`);
    if (parameter.in === "path") {
      filled = filled.replace(`{${name}}`, `${value}`);
    } else {
      const pairs = parameter.schema.type === "object" ? (value as object) : { [name]: value };
      for (const pair of Object.entries(pairs)) query.append(...pair);
    }
  }
  assert.doesNotMatch(filled, /\{/);
  return query.size ? `${filled}?${query}` : filled;
}

function body({ operationId, requestBody }: Operation, input: Input) {
  if (input.body === undefined) {
    assert.ok(!requestBody?.required, `${operationId} needs a body`);
    return undefined;
  }
  assert.ok(requestBody, `${operationId} takes no body`);
  const schema = requestBody.content["application/json"]?.schema;
  if (schema) check(schema, input.body, `${operationId}'s body`);
  return JSON.stringify(input.body);
}

function check(schema: object, value: unknown, what: string) {
  if (ajv.validate(schema, value)) return;
  const errors = JSON.stringify(ajv.errors, [
    "instancePath",
    "message",
    "params",
    "additionalProperty",
  ]);
  assert.fail(`${what} is not as described: ${errors} in ${JSON.stringify(value)}`);
}

/**
 * Resolves references, and closes every object. The file leaves them open, so that clients made
 * from it survive a new field. Here a new field has to fail until it is described.
 */
function tighten(node: unknown): unknown {
  if (Array.isArray(node)) return node.map(tighten);
  if (typeof node !== "object" || node === null) return node;
  if ("$ref" in node) {
    const steps = `${node.$ref}`.split("/").slice(1);
    return tighten(steps.reduce((at, step) => at[step] ?? assert.fail(`${node.$ref}`), document));
  }
  const fields = Object.entries(node).map(([key, value]) => [key, tighten(value)]);
  if ("properties" in node) fields.push(["additionalProperties", false]);
  return Object.fromEntries(fields);
}
