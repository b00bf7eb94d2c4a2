// Two apps on one shop, in one browser.

import assert from "node:assert/strict";
import { test } from "node:test";
import { decide, Stage, welcomed } from "./support.ts";

const stage = new Stage(["--apps", "tests/interop/browser/two-apps.json"]);

test("two installs that are under way at once each end in their own app", async (t) => {
  const first = await stage.tab(t);
  await stage.begin(first, "shopify", "both");

  const second = await first.context().newPage();
  await second.goto(`${stage.sandbox.url}/agency-b/connect`);
  assert.match(await second.title(), /Stock Sync/);
  await second.getByLabel("Store name or address").fill("both");
  await second.getByRole("button", { name: "Continue" }).click();
  await decide(second, "Install");
  const framed = second.locator("iframe").contentFrame();
  await welcomed(framed, "shopify", "both");
  assert.match(await framed.locator("pre").innerText(), /"app": "agency-b"/);
  assert.equal(await stage.status("shopify", "both"), "unknown_shop");

  await decide(first, "Install");
  await welcomed(first, "shopify", "both");
  assert.match(await first.locator("pre").innerText(), /"app": "shopify"/);
});
