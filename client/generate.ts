// Writes src/schemas.ts from the OpenAPI file. It is never committed, so the two cannot drift.

import { readFile, writeFile } from "node:fs/promises";
import { compile } from "json-schema-to-typescript";
import { parse } from "yaml";

const source = await readFile(new URL("../docs/openapi.yaml", import.meta.url), "utf8");
const { components } = parse(source);

const names = Object.keys(components.schemas);
// Only a schema with a title is sure to get a type of its own.
for (const name of names) components.schemas[name].title = name;
const references = names.map((name) => [name, { $ref: `#/components/schemas/${name}` }]);
const all = { properties: Object.fromEntries(references), required: names, components };

const types = await compile(all, "Schemas", {
  bannerComment: "// Generated from docs/openapi.yaml. Do not edit.",
  additionalProperties: false,
});
await writeFile(new URL("src/schemas.ts", import.meta.url), types);
