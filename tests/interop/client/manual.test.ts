// The lines in the READMEs and the manual, run as a new user would: on the packed client,
// installed in an empty folder.

import assert from "node:assert/strict";
import { mkdtemp, readdir, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import path from "node:path";
import { after, before, test } from "node:test";
import { marked } from "marked";
import { install } from "../support/merchant.ts";
import { root, run } from "../support/process.ts";
import { type Sandbox, startSandbox } from "../support/sandbox.ts";
import { type Gateway, role, startGateway, user } from "../support/sigv4.ts";

let cwd: string;
let sandbox: Sandbox;
let gateway: Gateway;

before(async () => {
  cwd = await mkdtemp(path.join(tmpdir(), "shoplatch-client-"));
  await run("npm", ["pack", "./client", "--pack-destination", cwd]);
  // Its dependencies are packed too, so that the install needs no registry.
  const { dependencies } = JSON.parse(await read("client/package.json"));
  const folders = Object.keys(dependencies).map((name) => `./node_modules/${name}`);
  await run("npm", ["pack", ...folders, "--ignore-scripts", "--pack-destination", cwd]);
  const files = (await readdir(cwd)).map((file) => `./${file}`);
  await writeFile(path.join(cwd, "package.json"), '{"type": "module"}');
  await run("npm", ["install", "--offline", "--no-audit", ...files], { cwd });

  sandbox = await startSandbox();
  gateway = await startGateway(() => sandbox.url);
  await install(sandbox.url, "shopify", "demo");
});

after(async () => {
  gateway?.close();
  await Promise.all([sandbox?.stop(), rm(cwd, { recursive: true })]);
});

const read = (file: string) => readFile(path.join(root, file), "utf8");
const node = [process.execPath, "--input-type=module", "--eval"] as const;

/** A page's blocks of code in that language. */
async function blocks(file: string, language: string): Promise<string[]> {
  return marked
    .lexer(await read(file))
    .flatMap((token) => (token.type === "code" && token.lang === language ? [token.text] : []));
}

for (const [file, output] of [
  ["README.md", /^demo\n$/],
  ["client/README.md", /^demo 200 \[.*read_orders.*\]\ndemo.myshopify.com active\n$/],
] as const) {
  test(`the lines of ${file} run against the sandbox`, async () => {
    const [code = ""] = await blocks(file, "js");
    const [command, ...args] = node;
    const env = { SHOPLATCH_URL: sandbox.url };
    assert.match(await run(command, [...args, code], { cwd, env }), output);
  });
}

test("the client's README passes the type checker, with the packed types", async () => {
  const given = 'declare const latch: import("shoplatch").Shoplatch, ticket: string; export {};';
  const fragments = await blocks("client/README.md", "ts");
  const sources = [
    ...(await blocks("client/README.md", "js")),
    ...fragments.filter((code) => code.includes("latch.")).map((code) => `${given}\n${code}`),
    `${given}\n// @ts-expect-error\nlatch.identify({ tiket: ticket });`,
  ];
  for (const [index, source] of sources.entries()) {
    await writeFile(path.join(cwd, `${index}.ts`), source);
  }
  const compilerOptions = { strict: true, noEmit: true, module: "nodenext", target: "es2022" };
  await writeFile(path.join(cwd, "tsconfig.json"), JSON.stringify({ compilerOptions }));
  await run(path.join(root, "node_modules/.bin/tsc"), [], { cwd }).catch((error) => {
    assert.fail(error.stdout);
  });
});

test("the package exports what it has promised, and no more", async () => {
  const [command, ...args] = node;
  const code = 'console.log(Object.keys(await import("shoplatch")).join())';
  assert.equal(
    await run(command, [...args, code], { cwd }),
    "Shoplatch,ShoplatchError,parseJson\n",
  );
});

for (const [language, [command, ...args]] of [
  ["js", node],
  ["python", ["python", "-c"]],
  ["sh", ["sh", "-c"]],
] as const) {
  test(`the first call in ${language} is signed, by a role or by a user`, async () => {
    const code = (await blocks("docs/outside-aws.md", language)).at(-1) ?? "";
    const call = (caller: object) => {
      const env = { SHOPLATCH_URL: gateway.url, ...caller };
      return run(command, [...args, code], { cwd, env });
    };
    for (const caller of [role, user]) assert.match(await call(caller), /read_orders/);
    await assert.rejects(call({ ...user, AWS_SECRET_ACCESS_KEY: "wrong" }), /\b403\b/);
  });
}
